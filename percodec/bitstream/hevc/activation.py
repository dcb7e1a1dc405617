"""Keeps parameter sets, and parses them when a slice uses them, so that an unused one does no harm."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from typing import ParamSpec, TypeVar

from percodec.bitstream import nal
from percodec.bitstream.hevc.pps import MAX_PPS_ID, read_pps, read_pps_ids
from percodec.bitstream.hevc.sei import Description
from percodec.bitstream.hevc.slices import ParameterSets
from percodec.bitstream.hevc.sps import Sps, read_sps, read_sps_id
from percodec.bitstream.validate import check_area, check_sequence
from percodec.errors import StreamError

_MAX_BYTES = 1 << 16  # many sets are kept at once, and a full one takes a few thousand
_SPS_IDS = 16

Arguments = ParamSpec("Arguments")
Parsed = TypeVar("Parsed")


def _remembered(parse: Callable[Arguments, Parsed], count: int) -> Callable[..., Parsed]:
    """Faults are remembered too. Else each slice of a few bytes could ask for a long set to be parsed."""

    @lru_cache(count)
    def attempt(*arguments: Arguments.args, **named: Arguments.kwargs) -> Parsed | StreamError:
        try:
            return parse(*arguments, **named)
        except StreamError as error:
            return error

    def recall(*arguments: object, **named: object) -> Parsed:
        if isinstance(outcome := attempt(*arguments, **named), StreamError):
            raise outcome.with_traceback(None)
        return outcome

    return recall


def _checked_sps(payload: bytes) -> Sps:
    sps = read_sps(payload)
    check_sequence(sps.sequence)
    return sps


class SetStore:
    def __init__(self, max_pixels: int) -> None:
        self._max_pixels = max_pixels
        self._sps: dict[int, bytes] = {}
        self._pps: dict[int, tuple[int, bytes]] = {}
        self._parsed_sps = _remembered(_checked_sps, _SPS_IDS)
        self._parsed_sets = _remembered(self._parse, MAX_PPS_ID + 1)
        self._source = _remembered(Description.source, 1)  # few, since a description may be long
        self._active: ParameterSets | None = None

    def keep(self, unit: nal.NalUnit) -> None:
        """An SPS or a PPS."""
        if len(unit.data) > _MAX_BYTES:
            raise StreamError(f"a parameter set is over {_MAX_BYTES} bytes: the stream is damaged")
        payload = unit.payload
        if unit.type == nal.SPS:
            self._sps[read_sps_id(payload)] = payload
        else:
            pps_id, sps_id = read_pps_ids(payload)
            self._pps[pps_id] = sps_id, payload

    def activate(self, pps_id: int, description: Description) -> ParameterSets:
        """The same object, for as long as the sets and the description are the same."""
        if pps_id not in self._pps or self._pps[pps_id][0] not in self._sps:
            raise StreamError("a slice's parameter sets are missing: the stream is damaged, or is not HEVC")
        sps_id, pps = self._pps[pps_id]
        sets = self._parsed_sets(self._sps[sps_id], pps)
        source = self._source(description, sets.sequence.source, field_info=sets.sps.field_info)
        active = self._active
        if not active or active.pps is not sets.pps or active.sequence.source != source:
            active = replace(sets, sequence=replace(sets.sequence, source=source))
            check_sequence(active.sequence)
        self._active = active
        return active

    def _parse(self, sps_payload: bytes, pps_payload: bytes) -> ParameterSets:
        sps = self._parsed_sps(sps_payload)
        sequence, pps = read_pps(pps_payload, sps.sequence)
        check_sequence(sequence)
        check_area(sequence, self._max_pixels)
        return ParameterSets(sequence, sps, pps)
