"""Write H.265 Annex B, under the shortest headers that say everything."""

from __future__ import annotations

from percodec.bitstream import nal
from percodec.bitstream.hashes import PictureHash
from percodec.bitstream.hevc import sei
from percodec.bitstream.hevc.levels import Level, RateMeter, admissible_levels
from percodec.bitstream.hevc.order import nal_type_of
from percodec.bitstream.hevc.pps import Pps, deblocking_of, write_pps
from percodec.bitstream.hevc.profiles import choose_profile
from percodec.bitstream.hevc.slice_writer import write_slice
from percodec.bitstream.hevc.sps import margin_shifts, write_sps, write_vps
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
        self._pps: Pps | None = None
        self.still = still or self._profile.still

    def picture(self, coded: CodedPicture, digest: PictureHash | None, index: int) -> bytes:
        self._pps = pps = self._pps or self._only_pps(coded.header)
        units = (
            self._key_frame_units(pps) if (self._repeat_headers and coded.position.key) or not index else []
        )
        units += self._picture_units(pps, coded, digest)
        # B.2.2: an access unit opens with a zero byte.
        data = b"".join(
            nal.pack(
                kind,
                payload,
                zero_byte=not place or kind in (nal.SPS, nal.PPS),
                sub_layer=coded.position.layer,
            )
            for place, (kind, payload) in enumerate(units)
        )
        self._meter.add(len(data))
        return data

    def finish(self, count: int) -> bytes:
        return b""

    def warnings(self) -> list[str]:
        return self._meter.warnings(self._sequence, self._levels[0], self._tier)

    def fitting_level(self) -> Level | None:
        level = self._meter.lowest(self._levels)
        return None if level == self._levels[0] else level

    def _only_pps(self, first: SliceHeader) -> Pps:
        """A container keeps one copy of it, so it never changes, and allows whatever a slice may need."""
        return Pps(
            qp=first.qp,
            deblocking=deblocking_of(first),
            deblocking_override=not self.still,
            slice_qp_offsets=not self.still or bool(first.cb_qp_offset or first.cr_qp_offset),
        )

    def _key_frame_units(self, pps: Pps) -> list[tuple[int, bytes]]:
        """All that a decoder needs to start here."""
        sequence, profile, level = self._sequence, self._profile, self._levels[0]
        weighs = sequence.inter.weighted_p or sequence.inter.weighted_b
        return [
            (nal.VPS, write_vps(sequence, profile, level)),
            (nal.SPS, write_sps(sequence, profile, level)),
            *((nal.PPS, write_pps(sequence, pps, weighted=bool(number))) for number in range(1 + weighs)),
            *((nal.PREFIX_SEI, message) for message in sei.key_frame_messages(sequence)),
        ]

    def _picture_units(
        self, pps: Pps, coded: CodedPicture, digest: PictureHash | None
    ) -> list[tuple[int, bytes]]:
        units = [(nal.PREFIX_SEI, message) for message in sei.picture_messages(self._sequence)]
        units.append((nal_type_of(coded.position), write_slice(self._sequence, pps, coded)))
        return units + ([(nal.SUFFIX_SEI, sei.write_hash(digest))] if digest else [])
