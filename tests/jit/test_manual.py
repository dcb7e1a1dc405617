import re
import runpy


def test_the_example_in_the_manual_runs(root, tmp_path):
    (example,) = re.findall(
        r"```python\n(.*?)```", (root / "docs" / "kernels.md").read_text("utf-8"), re.DOTALL
    )
    (tmp_path / "example.py").write_text(example)
    names = runpy.run_path(str(tmp_path / "example.py"), run_name="example")
    assert names["energy"](names["plane"], 64, 4) == 9 * 4 * 4
