"""Write H.265 Annex B: IDR pictures under the shortest headers that say everything."""

from __future__ import annotations

from dataclasses import replace

from percodec.bitstream import nal
from percodec.bitstream.hashes import PictureHash
from percodec.bitstream.hevc import sei
from percodec.bitstream.hevc.pps import Pps, deblocking_of, write_pps
from percodec.bitstream.hevc.profiles import choose_level, choose_profile
from percodec.bitstream.hevc.slices import write_slice
from percodec.bitstream.hevc.sps import margin_shifts, write_sps, write_vps
from percodec.bitstream.params import CodedPicture, Sequence, SliceHeader
from percodec.errors import SettingsError


class StandardWriter:
    def __init__(
        self, sequence: Sequence, profile: str | None, level: str | float | None, still: bool
    ) -> None:
        format = sequence.format
        shifts = margin_shifts(format.chroma)
        if any(margin & shift for margin, shift in zip(sequence.margins, shifts, strict=True)):
            raise SettingsError(
                f"a standard stream cannot crop {format.chroma.label} pictures to the odd size "
                f"{format.width}x{format.height}: write a native stream, or use -cf 444"
            )
        self._sequence = sequence
        self._profile = choose_profile(format, profile, still)
        self._level_idc = choose_level(sequence, level)
        self._pps: Pps | None = None
        self.still = still or self._profile.still

    def picture(self, coded: CodedPicture, digest: PictureHash | None, index: int) -> bytes:
        sequence = self._sequence
        units = []
        if not index:
            for nal_type, write in ((nal.VPS, write_vps), (nal.SPS, write_sps)):
                units.append(
                    nal.pack(nal_type, write(sequence, self._profile, self._level_idc), zero_byte=True)
                )
        pps = self._pps_for(coded.header)
        if pps != self._pps:
            units.append(nal.pack(nal.PPS, write_pps(sequence, pps), zero_byte=True))
        if not index and (source := sei.write_source(sequence)):
            units.append(nal.pack(nal.PREFIX_SEI, source))
        units.append(nal.pack(nal.IDR_N_LP, write_slice(sequence, pps, coded), zero_byte=not units))
        if digest:
            units.append(nal.pack(nal.SUFFIX_SEI, sei.write_hash(digest)))
        self._pps = pps
        return b"".join(units)

    def finish(self, count: int) -> bytes:
        return b""

    def _pps_for(self, header: SliceHeader) -> Pps:
        """The first picture sets the defaults. Slices get a field only once a picture needs it."""
        pps = self._pps or Pps(qp=header.qp, deblocking=deblocking_of(header))
        return replace(
            pps,
            deblocking_override=pps.deblocking_override or deblocking_of(header) != pps.deblocking,
            slice_qp_offsets=pps.slice_qp_offsets or bool(header.cb_qp_offset or header.cr_qp_offset),
        )
