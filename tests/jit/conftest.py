import os
import subprocess
import sys

import pytest


@pytest.fixture
def python(root):
    """Starts a fresh interpreter. A variable given as None is unset."""

    def start(*arguments, cwd=None, **variables):
        given = os.environ | {"PYTHONPATH": str(root), "PYTHONDONTWRITEBYTECODE": "1"} | variables
        environment = {name: str(value) for name, value in given.items() if value is not None}
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
        return subprocess.Popen([sys.executable, *map(str, arguments)], cwd=cwd, env=environment, **pipes)

    return start
