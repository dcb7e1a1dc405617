"""Ways to stop a worker process in the middle of a task."""

import time

import psutil


def wait_for(condition):
    deadline = time.monotonic() + 600  # a worker may have to compile
    while not (value := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return value


def plugin(folder, action):
    """A plugin that does `action` in a worker, and nothing in the process that sends it work."""
    path = folder / "plugin.py"
    path.write_text(
        "import multiprocessing, os, pathlib, time\n"
        f"here = pathlib.Path({str(folder)!r})\n"
        f"if multiprocessing.parent_process():\n    {action}\n"
    )
    return str(path)


def holding(folder):
    """A worker that loads this plugin leaves its number in held/, and waits while that folder is there."""
    (folder / "held").mkdir()
    return plugin(
        folder,
        "if (here / 'held').exists(): (here / 'held' / str(os.getpid())).touch()\n"
        "    while (here / 'held').exists(): time.sleep(0.02)",
    )


def held(folder):
    return [psutil.Process(int(path.name)) for path in (folder / "held").iterdir()]
