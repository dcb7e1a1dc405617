"""Picture order counts (8.3.1), and the pictures that cannot be decoded where a stream starts (8.1.3)."""

from __future__ import annotations

from percodec.bitstream import nal
from percodec.bitstream.params import Position


def is_idr(nal_type: int) -> bool:
    return nal_type in (nal.IDR_W_RADL, nal.IDR_N_LP)


def is_key(nal_type: int) -> bool:
    """Tells whether it is an IRAP picture."""
    return nal_type >= nal.BLA_W_LP


def nal_type_of(position: Position) -> int:
    if position.key:
        return nal.CRA if position.open else nal.IDR_N_LP
    return nal.TRAIL_R if not position.leading else nal.RASL_R if position.open else nal.RADL_R


class OrderCounter:
    """Holds what one picture hands to the next."""

    def __init__(self) -> None:
        self.held: tuple[int, ...] = ()  # the orders of the reference pictures
        self._anchor = 0  # the order of prevTid0Pic
        self._ended = True  # the next key frame starts a sequence
        self._skips_leading = True  # NoRaslOutputFlag of the last key frame
        self._trailing = 0  # pictures since then that do not lead it

    def start_sequence(self) -> None:
        self._ended = False

    def end_sequence(self) -> None:
        self._ended = True

    def restarts(self, nal_type: int) -> bool:
        """Tells whether a picture of this type forgets all before it."""
        return is_key(nal_type) and (nal_type != nal.CRA or self._ended)

    def is_skipped(self, nal_type: int) -> bool:
        """A leading picture that refers to what came before the start."""
        # Then its own key frame is lost: at most a second field comes first (7.4.2.2).
        is_late = self._trailing > 1
        return nal_type in (nal.RASL_N, nal.RASL_R) and self._skips_leading and not is_late

    def order(self, nal_type: int, low: int, bits: int) -> int:
        """The one with these low bits that is nearest to the anchor."""
        half = 1 << (bits - 1)
        if self.restarts(nal_type):
            return low
        return self._anchor + half - (self._anchor + half - low) % (2 * half)

    def advance(self, nal_type: int, position: Position) -> None:
        if position.key:
            self._skips_leading = self.restarts(nal_type) and not is_idr(nal_type)
            self._ended, self._trailing = False, 0
        elif not position.leading and not self._ended:
            self._trailing += 1
        is_referenced = position.key or nal_type % 2  # within its sub-layer
        if position.layer == 0 and is_referenced and not position.leading:
            self._anchor = position.order
        self.held = (*position.kept, position.order)
