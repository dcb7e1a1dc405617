"""The kernel cache, through first and later runs of a tiny program."""

import json
import os
import time
import warnings

import pytest

from percodec.jit import cache

PARTS = """
from percodec.jit import I16, I32, Struct, kernel, table

GAIN = 3
OFFSETS = table(I32, [10, 20])

class Box(Struct):
    value: I16

@kernel
def scaled(box: Box) -> int:
    return box.value * GAIN + OFFSETS[1]
"""
MAIN = """
import json, sys
from parts import Box, scaled
from percodec.jit import kernel, on_compile

@kernel
def entry(box: Box) -> int:
    box.value = 70000
    return scaled(box) + 1

said = []
on_compile(said.append)
print(json.dumps({"result": entry(Box()), "said": " ".join(said), "numba": "numba" in sys.modules}))
"""
RESULT = (70000 - 65536) * 3 + 21


def answer(process):
    output, _ = process.communicate(timeout=300)
    assert process.returncode == 0, output
    return json.loads(output)


@pytest.fixture
def start(python, tmp_path):
    (tmp_path / "parts.py").write_text(PARTS)
    (tmp_path / "main.py").write_text(MAIN)
    return lambda **given: python(
        "main.py", cwd=tmp_path, **{"PERCODEC_CACHE_DIR": tmp_path / "cache"} | given
    )


def test_of_eight_first_runs_one_compiles_and_a_warm_run_needs_no_numba(start):
    answers = [answer(process) for process in [start() for _ in range(8)]]
    assert [each["result"] for each in answers] == [RESULT] * 8
    (compiler,) = [each for each in answers if each["numba"]]
    assert "this happens once" in compiler["said"]
    assert answer(start()) == {"result": RESULT, "said": "", "numba": False}


def test_edits_in_another_file_are_noticed(start, tmp_path):
    edits = {
        ("GAIN + OFFSETS", "GAIN - OFFSETS"): 4464 * 3 - 19,
        ("GAIN = 3", "GAIN = 4"): 4464 * 4 + 21,
        ("[10, 20]", "[10, 30]"): 4464 * 3 + 31,
        ("value: I16", "value: I32"): 70000 * 3 + 21,
    }
    assert answer(start())["result"] == RESULT
    for edit, result in edits.items():
        (tmp_path / "parts.py").write_text(PARTS.replace(*edit))
        assert answer(start())["result"] == result, edit
    (tmp_path / "parts.py").write_text("# Comments and line numbers do not count.\n" + PARTS)
    assert not answer(start())["numba"]


def test_a_large_kernel_is_compiled_once_for_all_its_callers(start, tmp_path):
    lines = "".join(f"    box.value += {step} - {step}\n" * 4 for step in range(10))
    (tmp_path / "parts.py").write_text(PARTS.replace("    return box.value", lines + "    return box.value"))
    assert answer(start())["result"] == RESULT
    before = set((tmp_path / "cache").glob("*.object"))
    (tmp_path / "main.py").write_text(MAIN.replace("(box) + 1", "(box) + 2"))
    assert answer(start())["result"] == RESULT + 1
    assert (len(before), len(set((tmp_path / "cache").glob("*.object")) - before)) == (2, 1)


def test_a_damaged_cache_is_mended(start, tmp_path):
    answer(start())
    (program,), (first, second) = (list((tmp_path / "cache").glob(name)) for name in ("*.object", "*.kernel"))
    code = bytearray(program.read_bytes())
    code[len(code) // 2] ^= 1
    program.write_bytes(code)
    second.write_bytes(first.read_bytes())
    first.write_bytes(b"")
    assert [(each["result"], each["numba"]) for each in (answer(start()), answer(start()))] == [
        (RESULT, True),
        (RESULT, False),
    ]


def test_a_cache_folder_that_cannot_be_written(start, tmp_path):
    got = answer(start(PERCODEC_CACHE_DIR=tmp_path / "main.py" / "cache"))
    assert got["result"] == RESULT
    assert "PERCODEC_CACHE_DIR" in got["said"]


def test_no_home_folder(start, tmp_path):
    pytest.importorskip("pwd", reason="only POSIX accounts can lack a home")
    nobody = "import pwd\ndef unknown(uid): raise KeyError(uid)\npwd.getpwuid = unknown\n"
    (tmp_path / "main.py").write_text(nobody + MAIN)
    got = answer(start(PERCODEC_CACHE_DIR=None, HOME=None, XDG_CACHE_HOME=None))
    assert got["result"] == RESULT
    assert "PERCODEC_CACHE_DIR" in got["said"]
    assert sorted(path.name for path in tmp_path.iterdir()) == ["main.py", "parts.py"]


def test_another_processor_gets_its_own_code(start):
    answer(start(NUMBA_CPU_NAME=None))
    got = answer(start(NUMBA_CPU_NAME="generic"))
    assert (got["result"], got["numba"]) == (RESULT, True)


def test_another_architecture_gets_its_own_code(start, tmp_path):
    answer(start(NUMBA_CPU_NAME="generic"))
    elsewhere = """if True:
        import llvmlite.binding as llvm
        triple = llvm.get_process_triple()
        llvm.get_process_triple = lambda: triple.replace(triple.split("-")[1], "other", 1)
    """  # only the vendor differs, so that the code still runs here
    (tmp_path / "main.py").write_text(elsewhere + MAIN)
    got = answer(start(NUMBA_CPU_NAME="generic"))
    assert (got["result"], got["numba"]) == (RESULT, True)


@pytest.fixture
def stored(tmp_path, monkeypatch):
    """A file in a new cache, made under the most open umask."""
    pytest.importorskip("pwd", reason="needs POSIX permissions")
    monkeypatch.setenv("PERCODEC_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.delenv("PERCODEC_TRUST_CACHE", raising=False)
    umask = os.umask(0)
    try:
        assert cache.writable()
        cache.write("a.program", b"code")
    finally:
        os.umask(umask)
    with warnings.catch_warnings(action="error"):
        assert cache.read("a.program") == b"code"
    return tmp_path / "cache" / "a.program"


def test_code_that_others_can_write_is_not_loaded(stored, monkeypatch):
    stored.chmod(0o666)
    with pytest.warns(UserWarning, match="other users can write"):
        assert cache.read(stored.name) is None
    monkeypatch.setenv("PERCODEC_TRUST_CACHE", "1")
    with warnings.catch_warnings(action="error"):
        assert cache.read(stored.name) == b"code"


@pytest.mark.parametrize(("owner", "group", "mode"), [(54321, 0, 0o644), (0, 54321, 0o664)])
def test_another_users_or_groups_code_is_not_loaded(stored, owner, group, mode):
    if os.geteuid():
        pytest.skip("only root can give a file away")
    os.chown(stored, owner, group)
    stored.chmod(mode)
    with pytest.warns(UserWarning, match="other users can write"):
        assert cache.read(stored.name) is None


def test_a_shared_folder_is_warned_of_and_gives_only_our_own_files(stored, tmp_path):
    stored.parent.chmod(0o777)
    with pytest.warns(UserWarning, match="PERCODEC_CACHE_DIR"):
        assert cache.read(stored.name) == b"code"
        stored.symlink_to(stored.rename(tmp_path / "elsewhere"))
        assert cache.read(stored.name) is None


def test_a_command_warns_of_a_shared_cache_even_when_quiet(stored, start, python, tmp_path):
    stored.parent.chmod(0o777)
    command = "import click\nfrom percodec.cli import running\n@click.command('c')\n@click.pass_obj\n"
    command += "def c(console):\n console.quiet = True\n import main\nrunning.main(c)"
    output, _ = python("-c", command, cwd=tmp_path).communicate(timeout=300)
    warning, result = output.splitlines()
    assert warning.startswith("c: warning: other users") and json.loads(result)["result"] == RESULT


def test_pruning_drops_only_our_unused_files(tmp_path, monkeypatch):
    monkeypatch.setenv("PERCODEC_CACHE_DIR", str(tmp_path))
    for name in ("used.program", "old.program", "old.object", "old.kernel", "notes.txt"):
        cache.write(name, b"code")
        os.utime(tmp_path / name, (0, time.time() - 40 * 24 * 3600))
    assert cache.read("used.program") == b"code"
    cache.prune()
    assert sorted(path.name for path in tmp_path.iterdir()) == ["notes.txt", "used.program"]
