"""Write H.265 Annex B, under the shortest headers that say everything."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

from percodec.bitstream import nal
from percodec.bitstream.hashes import PictureHash
from percodec.bitstream.hevc import sei
from percodec.bitstream.hevc.hrd import Buffer, Timing
from percodec.bitstream.hevc.levels import Level, RateMeter, admissible_levels, holds
from percodec.bitstream.hevc.order import nal_type_of
from percodec.bitstream.hevc.pps import Pps, deblocking_of, write_pps
from percodec.bitstream.hevc.profiles import choose_profile
from percodec.bitstream.hevc.slice_writer import write_slice
from percodec.bitstream.hevc.sps import margin_shifts, write_sps, write_vps
from percodec.bitstream.native.annex import Annex
from percodec.bitstream.params import CodedPicture, Sequence, SliceHeader
from percodec.errors import SettingsError


class StandardWriter:
    def __init__(
        self,
        sequence: Sequence,
        *,
        profile: str | None,
        level: str | float | None,
        tier: str | None,
        still: bool,
        repeat_headers: bool,
        sets_once: bool,
        buffer: Buffer | None,
    ) -> None:
        format = sequence.format
        shifts = margin_shifts(format.chroma)
        if any(margin & shift for margin, shift in zip(sequence.margins, shifts, strict=True)):
            raise SettingsError(
                f"a standard stream cannot crop {format.chroma.label} pictures to the odd size "
                f"{format.width}x{format.height}: write a native stream, or use -cf 444"
            )
        self._sequence, self._tier, self._repeat_headers = sequence, tier, repeat_headers
        self._profile = choose_profile(format, profile, still)
        self._levels = admissible_levels(sequence, level, tier)
        self._meter = RateMeter(format.frame_rate, self._profile.rate_factor)
        self._buffer, self._stated, self._sets_once = buffer, sequence, sets_once
        if buffer:
            # The VUI then has the HRD's ticks, and our own message gives the frame rate if that differs.
            self._stated = replace(sequence, format=replace(format, frame_rate=buffer.tick_rate))
            self._levels = self._holding(buffer)
        self.still = still or self._profile.still

    def _holding(self, buffer: Buffer) -> list[Level]:
        def fitting(levels: list[Level]) -> list[Level]:
            return [level for level in levels if holds(level, buffer, self._profile.rate_factor)]

        if not (levels := fitting(self._levels)):
            needed = fitting(admissible_levels(self._sequence, None, self._tier))[0]
            raise SettingsError(
                f"level {self._levels[0]} does not allow that --max-rate and --buffer-size: "
                f"lower them, or set Level to {needed.number} or to auto"
            )
        return levels

    def expect(self, sizes: Iterable[tuple[int, float]]) -> None:
        """Raises the level to one that suits pictures of these sizes and durations."""
        meter = RateMeter(self._sequence.format.frame_rate, self._profile.rate_factor)
        for size, duration in sizes:
            meter.add(size, duration)
        self._levels = self._levels[self._levels.index(meter.lowest(self._levels)) :]

    def picture(
        self,
        coded: CodedPicture,
        digest: PictureHash | None,
        index: int,
        usual: SliceHeader,
        timing: Timing,
        annex: Annex,
    ) -> bytes:
        sequence, key, pps = self._sequence, coded.position.key, self._only_pps(usual)
        starts = (self._repeat_headers and key) or not index
        messages = sei.timing_messages(sequence, self._buffer, timing, key=key)
        messages += sei.key_frame_messages(self._stated) if starts else []
        messages += sei.picture_messages(annex.grain, annex.dynamic_hdr.hdr10_plus)
        has_sets = not index or (starts and not self._sets_once)
        units = [
            *(self._parameter_sets(pps) if has_sets else ()),
            *((nal.PREFIX_SEI, message) for message in messages),
            (nal_type_of(coded.position), write_slice(sequence, pps, coded)),
            *([(nal.SUFFIX_SEI, sei.write_hash(digest))] if digest else ()),
        ]
        # B.2.2: an access unit opens with a zero byte.
        rpu = annex.dynamic_hdr.dolby_vision
        return b"".join(
            nal.pack(
                kind,
                payload,
                zero_byte=not place or kind in (nal.SPS, nal.PPS),
                sub_layer=coded.position.layer,
            )
            for place, (kind, payload) in enumerate(units)
        ) + (nal.pack(nal.DOLBY_VISION, rpu) if rpu else b"")

    def count(self, size: int, duration: float | None) -> None:
        self._meter.add(size, duration)

    def finish(self, count: int) -> bytes:
        return b""

    def warnings(self) -> list[str]:
        return self._meter.warnings(self._sequence, self._levels[0], self._tier)

    def fitting_level(self) -> Level | None:
        level = self._meter.lowest(self._levels)
        return None if level == self._levels[0] else level

    def _only_pps(self, usual: SliceHeader) -> Pps:
        """A container keeps one copy of it, so it never changes, and allows whatever a slice may need."""
        return Pps(
            qp=usual.qp,
            deblocking=deblocking_of(usual),
            deblocking_override=not self.still,
            slice_qp_offsets=not self.still or bool(usual.cb_qp_offset or usual.cr_qp_offset),
        )

    def _parameter_sets(self, pps: Pps) -> list[tuple[int, bytes]]:
        sequence, profile, level = self._sequence, self._profile, self._levels[0]
        weighs = sequence.inter.weighted_p or sequence.inter.weighted_b
        return [
            (nal.VPS, write_vps(sequence, profile, level)),
            (nal.SPS, write_sps(self._stated, profile, level, self._buffer)),
            *((nal.PPS, write_pps(sequence, pps, weighted=bool(number))) for number in range(1 + weighs)),
        ]
