"""Block limits that give way, so that setting one size does not force a user to set the others."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any

LIMITS = ("max_partition_depth", "max_tu_log2", "min_tu_log2", "tu_levels", "qp_group_depth")
SIZES = ("max_cu_size", *LIMITS)


def min_cu_log2(ctu_log2: int, sizes: int | None) -> int:
    return 3 if sizes is None else ctu_log2 + 1 - sizes


def shrunk(values: Mapping[str, Any], free: Collection[str]) -> dict[str, Any]:
    """Returns new values for those of the `free` limits that do not fit the others (7.4.3.2)."""
    changes: dict[str, int] = {}

    def limit(name: str, highest: int) -> Any:
        if name in free and values[name] is not None and values[name] > highest:
            changes[name] = highest
        return changes.get(name, values[name])

    ctu = values["max_cu_size"].bit_length() - 1
    cu = max(3, min_cu_log2(ctu, limit("max_partition_depth", ctu - 2)))
    min_tu = limit("min_tu_log2", min(cu - 1, limit("max_tu_log2", ctu)))
    limit("tu_levels", max(1, ctu - min_tu + 1))
    limit("qp_group_depth", ctu - cu)
    return changes
