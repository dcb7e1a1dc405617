"""Several faults in the settings, told in one message."""

from __future__ import annotations

from collections.abc import Iterable

from percodec.errors import SettingsError

_MOST_TOLD = 20  # a file that is no config at all has a fault on every line


def refuse(faults: Iterable[str]) -> None:
    """Raises SettingsError with all the faults, if there are any."""
    every = list(dict.fromkeys(faults))
    if not every:
        return
    told, rest = every[:_MOST_TOLD], len(every) - _MOST_TOLD
    if rest > 0:
        told.append(f"there are {rest} more faults")
    raise SettingsError(". Also, ".join(fault.rstrip(".") for fault in told).replace("?. Also", "? Also"))
