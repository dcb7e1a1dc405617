"""Runs users' Python files, which register distortion measures and metrics."""

from __future__ import annotations

import hashlib
import importlib.machinery
import importlib.util
import os
import sys
from collections.abc import Iterable

from percodec.errors import SettingsError


def load_plugins(paths: Iterable[str]) -> None:
    """Import each file once, however often it is named."""
    for path in paths:
        if not os.path.isfile(path):
            raise SettingsError(f"there is no plugin file {path}; check Plugins")
        location = os.path.realpath(path)
        name = "percodec_plugin_" + hashlib.sha256(os.fsencode(location)).hexdigest()[:12]
        if name in sys.modules:
            continue
        loader = importlib.machinery.SourceFileLoader(name, location)
        spec = importlib.util.spec_from_file_location(name, location, loader=loader)
        assert spec is not None
        sys.modules[name] = importlib.util.module_from_spec(spec)
        try:
            loader.exec_module(sys.modules[name])
        except Exception as error:
            del sys.modules[name]
            cause = f"{type(error).__name__}: {error}".splitlines()[0]
            raise SettingsError(
                f"the plugin {path} failed ({cause}); run it with python to see more"
            ) from error
