"""Chooses the mode and the transform of the luma block that is the open target."""

from percodec.encoder.search.likeliest import may_rotate, try_likeliest, try_likeliest_transforms
from percodec.encoder.search.shortlist import Shortlist, add_half_angles, shortlist_modes, take_choice
from percodec.encoder.search.trials import best_trial, start_trials, try_mode, try_transforms
from percodec.encoder.state import Search
from percodec.jit import inline, kernel
from percodec.tools.frame import Frame, Unit

_SINE = 1  # of `reconstruct.LUMA_TRANSFORMS`: the better first guess for a 4x4 block


@inline
def _start(search: Search, frame: Frame, unit: Unit) -> None:
    unit.transform = _SINE if search.target.block.log2 == 2 and frame.tools.sine_transforms else 0
    start_trials(search)


@kernel
def try_unit_mode(search: Search, frame: Frame, unit: Unit, bits: float, explore: bool) -> None:
    """Keeps the unit's mode. An inter block tries other transforms only with `explore`."""
    _start(search, frame, unit)
    if may_rotate(frame, unit) and (explore or not search.is_inter):
        try_likeliest_transforms(search, frame, unit, bits)
    else:
        try_mode(search, frame, unit, bits)
        if search.is_inter and explore:
            try_transforms(search, frame)


@kernel
def _try_all(search: Search, frame: Frame, unit: Unit, found: Shortlist, bits: float) -> None:
    """Each mode, then the half angles beside the best, then the other transforms."""
    listed = found.count
    for index in range(listed):
        try_mode(search, frame, unit, take_choice(unit, found.choices[index]) + bits)
    add_half_angles(found, search, frame, unit, best_trial(search).unit.mode)
    for index in range(listed, found.count):
        try_mode(search, frame, unit, take_choice(unit, found.choices[index]) + bits)
    try_transforms(search, frame)


@kernel
def try_modes(found: Shortlist, search: Search, frame: Frame, unit: Unit, bits: float) -> None:
    """Makes the shortlist, and tries it. `bits` come on top of a mode's own."""
    _start(search, frame, unit)
    shortlist_modes(found, search, frame, unit, search.target.x, search.target.y)
    if may_rotate(frame, unit):
        try_likeliest(search, frame, unit, found, bits)
    else:
        _try_all(search, frame, unit, found, bits)
