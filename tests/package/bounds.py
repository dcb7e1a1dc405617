"""This prints what `make test-oldest` installs: each dependency, pinned to its lower bound."""

import re
import tomllib
from pathlib import Path

PYPROJECT = Path(__file__).resolve().parents[2] / "pyproject.toml"
TOOL_EXTRAS = ("test", "lint")
RUNNERS = ("hypothesis", "pytest", "pytest-xdist")


def lower_bounds(*, with_tools):
    """They come by name. The tools are those that only check the project."""
    project = tomllib.loads(PYPROJECT.read_text("utf-8"))["project"]
    extras = project["optional-dependencies"]
    chosen = [line for name in extras if with_tools or name not in TOOL_EXTRAS for line in extras[name]]
    bounds = {}
    for line in project["dependencies"] + chosen:
        if match := re.fullmatch(r"([\w-]+)>=([\d.]+),<[\d.]+", line):
            bounds[match[1]] = match[2]
        elif not line.startswith("percodec["):
            raise ValueError(f"{line!r} in {PYPROJECT.name} needs both bounds, as in name>=1.2,<2")
    return bounds


if __name__ == "__main__":
    for name in (*lower_bounds(with_tools=False), *RUNNERS):
        print(f"{name}=={lower_bounds(with_tools=True)[name]}")
