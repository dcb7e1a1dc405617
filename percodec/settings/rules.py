"""Checks on settings that depend on one another."""

from __future__ import annotations

from collections.abc import Iterator

from percodec.errors import SettingsError
from percodec.settings.derived import Derived
from percodec.settings.profiles import limits_of
from percodec.settings.resolve import is_extension
from percodec.settings.table import SPECS

_MOST_KBIT, _MOST_SECONDS = 10_000_000, 3600  # within what H.265's fields for a buffer hold


def conflicts(settings: Derived) -> Iterator[str]:
    """Yields a message for each conflict."""
    yield from _stream(settings)
    yield from _blocks(settings)
    yield from _rates(settings)
    yield from _table(settings)
    if settings.l_min + 0.01 > settings.l_max:
        yield f"Lmax {settings.l_max:g} must be above Lmin {settings.l_min:g}"
    if settings.scaling_list == "file" and settings.scaling_list_file is None:
        yield "ScalingList 2 reads a file; give ScalingListFile"
    if settings.no_audio and settings.audio_bitrate:
        yield "--no-audio leaves no sound for --audio-bitrate; drop one"
    if settings.duration == 0:
        yield "--duration must be above 0"
    if settings.adds_grain and settings.container == "heif":
        yield "readers of HEIC files add no grain; drop --grain, or write a .pcv file"
    levels = settings.luma_qp_levels
    if settings.luma_qp_mode and (
        len(levels) != len(settings.luma_qp_changes) or [*levels] != sorted(levels)
    ):
        yield "LumaLevelToDeltaQPMappingLuma must rise, and be as long as LumaLevelToDeltaQPMappingDQP"
    if settings.lossless and settings.alpha_qp is not None:
        yield "--alpha-qp makes alpha lossy; drop it or --lossless"


def depth_conflicts(settings: Derived, bit_depth: int) -> Iterator[str]:
    lowest = -6 * (bit_depth - 8)
    for key, qp in (("QP", settings.qp if settings.zeta is None else None), ("ChromaQP", settings.chroma_qp)):
        if qp is not None and qp < lowest:
            yield f"{key} must be from {lowest} to 51 at {bit_depth} bits, not {qp:g}"


def _table(settings: Derived) -> Iterator[str]:
    try:
        rows = settings.gop_rows
    except SettingsError as error:
        yield str(error)
        return
    if rows and settings.low_delay and rows[0].order != 1:
        yield "LowDelay reorders nothing, but the GOP table does; drop one, or use -c hevc_low_delay"


def _rates(settings: Derived) -> Iterator[str]:
    cap, size = settings.max_rate, settings.buffer_size
    if settings.target_size is not None and settings.bitrate is not None:
        yield "give TargetSize or Bitrate, not both"
    if settings.target_score and (
        settings.has_target or (settings.target_vmaf and settings.target_ssimulacra2)
    ):
        yield "give only one of TargetVMAF, TargetSSIMULACRA2, TargetSize and Bitrate"
    if settings.lossless and settings.target_score:
        yield f"a lossless stream has no QP to choose; drop --lossless or --target-{settings.target_score[0]}"
    if settings.lossless and (settings.target_size or settings.bitrate):
        yield "a lossless stream cannot meet a size; drop --lossless, or --target-size and --bitrate"
    if settings.target_size and settings.passes == 1:
        yield "--target-size needs the clip's length, and so two passes; drop --passes 1, or give --bitrate"
    if cap is None:
        if size is not None:
            yield "--buffer-size needs the rate at which the buffer fills; give --max-rate"
        return
    if settings.lossless or (settings.transquant_bypass and settings.force_bypass):
        yield "a lossless stream cannot keep to a rate; drop --max-rate, or code it lossily"
    if settings.container == "heif":
        yield "a HEIC file has no rate; drop --max-rate, or give --target-size"
    if settings.bitrate and settings.bitrate > cap:
        yield f"--bitrate {settings.bitrate:g} is above --max-rate {cap:g}; both are in kbit/s"
    if max(cap, size or 0) > _MOST_KBIT or (size or 0) > _MOST_SECONDS * cap:
        yield (
            f"--max-rate and --buffer-size are in kbit/s and kbit, up to {_MOST_KBIT}, "
            "and the buffer holds at most an hour"
        )


def _stream(settings: Derived) -> Iterator[str]:
    depth, chroma, profile = settings.internal_bit_depth, settings.chroma_format, settings.profile
    if depth is not None:
        yield from depth_conflicts(settings, depth)
    if settings.native:
        if settings.container == "heif":
            yield "a HEIC file cannot hold a native stream; use -c hevc_perceptual, or a .pcv file"
        return
    for name, spec in SPECS.items():
        if is_extension(name, getattr(settings, name)):
            off = spec.kind.show(spec.plain)
            yield (
                f"{spec.key} is an extension, which a standard stream (Profile {profile}) cannot have; "
                f"use --Profile=native and a .pcv file, or --{spec.key}={off}"
            )
    deepest, formats = limits_of(profile)
    if depth is not None and depth > deepest:
        yield f"Profile {profile} allows {deepest} bits, not InternalBitDepth {depth}; use --Profile=hevc"
    if chroma is not None and chroma not in formats:
        yield f"Profile {profile} does not allow chroma format {chroma}; use --Profile=hevc"


def _blocks(settings: Derived) -> Iterator[str]:
    """Checks the limits of 7.4.3.2 and 7.4.3.3."""
    size, ctu, cu = settings.max_cu_size, settings.ctu_log2, settings.min_cu_log2
    low, high = settings.min_tu_log2, settings.max_tu_log2
    if cu < 3:
        yield (
            f"CUs stop at 8x8, so with MaxCUSize {size} MaxPartitionDepth is at most {ctu - 2} "
            f"(MaxCUDepth {ctu - 3})"
        )
    if high > ctu:
        yield f"QuadtreeTULog2MaxSize must be at most {ctu} with MaxCUSize {size}, not {high}"
    if low > high:
        yield f"QuadtreeTULog2MinSize {low} must not be above QuadtreeTULog2MaxSize {high}"
    if low >= cu >= 3:
        yield f"QuadtreeTULog2MinSize must be below {cu}, the log2 of the smallest CU, not {low}"
    if settings.constrained_intra and settings.keyint != 1 and not settings.native and cu > 3:
        yield (
            "ConstrainedIntraPred needs CUs down to 8x8, since ffmpeg decodes it wrongly with larger ones; "
            "set MaxPartitionDepth to auto"
        )
    if settings.tu_levels > ctu - low + 1:
        yield f"QuadtreeTUMaxDepthIntra must be at most {ctu - low + 1} with these block sizes"
    if settings.qp_group_depth > ctu - cu:
        yield f"MaxCuDQPDepth must be at most {ctu - cu}, the number of CU splits"
