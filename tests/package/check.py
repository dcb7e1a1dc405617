"""make check-package: installs a wheel, and then a git URL, as a user would, and runs the README's examples.

The wheel has the tracked files as they are now. The URL gives the last commit.
"""

import shutil
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parent.parent))
import manual

PIP = ("-m", "pip", "--quiet", "--disable-pip-version-check")
PROBE = """
import importlib.metadata, importlib.util, pathlib, sys
import percodec
package = pathlib.Path(percodec.__file__).resolve().parent
assert package.is_relative_to(pathlib.Path(sys.prefix).resolve()), f"percodec comes from {package}"
assert importlib.metadata.version("percodec") == percodec.__version__
strays = [name for name in ("cli", "configs", "scripts", "tests") if importlib.util.find_spec(name)]
assert not strays, f"{strays} can be imported"
missing = [name for name in sys.argv[1:] if not (package / name).is_file()]
assert not missing, f"{missing} were not installed"
assert any(file.name == "LICENSE" for file in importlib.metadata.files("percodec")), "there is no licence"
"""


def git(*arguments):
    return subprocess.check_output(["git", *arguments], cwd=manual.ROOT, encoding="utf-8")


def build_wheel(names, folder):
    """From a copy, since setuptools would add whatever an earlier build left in build/."""
    for name in names:
        (folder / "source" / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(manual.ROOT / name, folder / "source" / name)
    command = [sys.executable, *PIP, "wheel", "--no-deps", "--wheel-dir", folder, folder / "source"]
    subprocess.run(command, check=True)
    (wheel,) = folder.glob("*.whl")
    return str(wheel)


def check(requirement, names, folder):
    """`names` are the files of the source."""
    print(f"installing {requirement}", flush=True)
    venv.create(folder / "env", with_pip=True)
    place = folder / "work", [folder / "env" / ("Scripts" if sys.platform == "win32" else "bin")]
    place[0].mkdir()
    manual.write_inputs(place[0])
    manual.run(["python", *PIP, "install", requirement], *place)
    shipped = [name for name in names if name.startswith(("percodec/", "cli/", "configs/"))]
    manual.run(["python", "-c", PROBE, *(name.removeprefix("percodec/") for name in shipped)], *place)
    manual.run(["pcbench", "--help"], *place)
    manual.run_python("README.md", *place)  # which needs no extra
    manual.run(["python", *PIP, "install", "percodec[video]"], *place)  # the extra of the installed one
    manual.write_movie(*place)
    manual.run_shell(manual.commands("README.md"), *place)
    print("the README's examples run", flush=True)


def main():
    tracked = [name for name in git("ls-files", "-z").split("\0") if (manual.ROOT / name).is_file()]
    commit = git("rev-parse", "HEAD").strip()
    committed = git("ls-tree", "-rz", "--name-only", commit).split("\0")
    with tempfile.TemporaryDirectory() as scratch:
        check(build_wheel(tracked, Path(scratch)), tracked, Path(scratch, "wheel"))
        check(f"git+{manual.ROOT.as_uri()}@{commit}", committed, Path(scratch, "git"))


if __name__ == "__main__":
    main()
