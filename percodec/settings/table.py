"""Every setting, declared once. The config reader, the flags, their help and docs/settings.md come from it.

A row is: names, kind, value in plain HEVC, help. Add extension=True when any other value needs a
native stream. The defaults are configs/default.cfg, on top of the plain values.
"""

from __future__ import annotations

from dataclasses import dataclass, fields
from fractions import Fraction

from percodec.settings import colours, profiles
from percodec.settings.colours import LightLevels, MasteringDisplay, Numbers, named
from percodec.settings.declare import Group, Spec
from percodec.settings.gop_table import MAX_ROWS, Rows
from percodec.settings.kinds import (
    Amount,
    Auto,
    Choice,
    File,
    Files,
    Flag,
    Geometry,
    Name,
    Percent,
    Rate,
    Real,
    Strength,
    Time,
    Whole,
    Wholes,
)
from percodec.settings.strengths import StrengthList

_INTRA_PROFILES = {f"{name}-intra": name for name in profiles.CHOICES if name.startswith("main")}
_PROFILE = Choice(
    "native", *profiles.CHOICES, also={"none": "hevc", "msp": "main-still-picture", **_INTRA_PROFILES}
)
_CHROMA = Auto(Choice(*profiles.CHROMA_LABELS), "0")
_LEVEL = Auto(Choice(1.0, 2.0, 2.1, 3.0, 3.1, 4.0, 4.1, 5.0, 5.1, 5.2, 6.0, 6.1, 6.2, 8.5), "0")
_CONVERSION = Choice("unchanged", "RGBtoGBR", "YCbCrtoYCrCb", "YCbCrtoYYY", also={"": "unchanged"})
_SIDE = Auto(Whole(1, 32768), "0")
_DEPTH = Auto(Whole(8, 16), "0")
_FILE = Auto(File())
_REACH = Auto(Whole(0, 16))
_CROP = Geometry("W:H:X:Y", "a size and its top left corner", lambda w, h, x, y: min(w, h) > 0 <= min(x, y))
_SCALE = Geometry("WxH", "with -1 for a side that follows", lambda w, h: w * h != 0 and max(w, h) > 0)
_KBIT_RATE = Auto(Amount("kbit/s", "bps|bit/s|b/s", bare_multiple=1000), "0")
_FRAME = Auto(Whole(0, 2**31 - 1), "-1")


def _numbered(*names: str) -> Choice:
    """Names that may also be given by position, as in HM."""
    return Choice(*names, also={str(index): name for index, name in enumerate(names)})


files = Group("Input and output")
rate = Group("Quality and effort")
stream = Group("Stream")
colour = Group("Colour")
hdr = Group("HDR")
video = Group("Prediction between frames")
blocks = Group("Block sizes")
tools = Group("HEVC tools")
measures = Group("Distortion measures")
jin = Group("JND quantiser and template matching")
native = Group("Native tools")
display = Group("Display")


@dataclass(frozen=True, kw_only=True)
class Table:
    """Holds the fields of Settings."""

    # fmt: off
    input_file: str | None = files(
        "InputFile -i --input", _FILE, None, "Video, a picture or numbered pictures; - is stdin.")
    bitstream_file: str | None = files(
        "BitstreamFile -b --output", _FILE, None, "The stream to write; - is stdout.")
    recon_file: str | None = files(
        "ReconFile -o --recon", _FILE, None, "Also write the reconstruction, as pcdec would.")
    source_width: int | None = files("SourceWidth -wdt --width", _SIDE, None, "Width of raw YUV.")
    source_height: int | None = files("SourceHeight -hgt --height", _SIDE, None, "Height of raw YUV.")
    frame_rate: Fraction | None = files("FrameRate -fr --fps", Auto(Rate(), "0"), None, "Frames a second.")
    frame_skip: int = files("FrameSkip -fs", Whole(0, 2**31 - 1), 0, "Frames to skip at the start.")
    frames: int | None = files(
        "FramesToBeEncoded FrameToBeEncoded -f --frames", Auto(Whole(1, 2**31 - 1), "0"), None,
        "Frames to code; auto is all.")
    start: Fraction = files("Start --start", Time(), 0, "Start at this time, such as 1:30.")
    duration: Fraction | None = files("Duration --duration", Auto(Time()), None, "Code only so long a time.")
    deinterlace: bool = files(
        "Deinterlace --deinterlace", Flag(), False, "Make each frame whole from its first field.")
    crop: tuple[int, ...] | None = files(
        "Crop --crop", Auto(_CROP), None, "Keep this part of the picture, as a player shows it.")
    scale: tuple[int, ...] | None = files(
        "Scale --scale", Auto(_SCALE), None, "Scale to this size after any crop; a side of -1 follows.")
    no_audio: bool = files("NoAudio --no-audio", Flag(), False, "Leave the sound out.")
    audio_bitrate: float | None = files(
        "AudioBitrate --audio-bitrate", _KBIT_RATE, None,
        "Code each sound track again at this rate: as AAC in MP4 and MOV, and else as Opus.")
    max_memory: float | None = files(
        "MaxMemory --max-memory", Auto(Amount("bytes", "b|bytes"), "0"), None,
        "Code fewer pictures at once, to take about this much, such as 2G; auto is half of what is free.")
    temporal_subsample_ratio: int = files(
        "TemporalSubsampleRatio -ts", Whole(1, 65535), 1,
        "Code one frame in this many, at that share of the frame rate; FramesToBeEncoded counts them all.")
    input_bit_depth: int | None = files("InputBitDepth BitDepth", _DEPTH, None, "Bit depth of raw YUV.")
    input_chroma_format: str | None = files("InputChromaFormat", _CHROMA, None, "Chroma format of raw YUV.")
    input_layout: str | None = files(
        "InputLayout --input-layout", Auto(Choice("planar", "nv12", "p010")), None,
        "How raw YUV is stored; auto goes by its name.")
    msb_extended_bit_depth: int | None = files(
        "MSBExtendedBitDepth", _DEPTH, None, "Take the input's samples, unscaled, as having this many bits.")
    input_colour_space_convert: str = files(
        "InputColourSpaceConvert", _CONVERSION, "unchanged",
        "Reorder the input's planes; RGBtoGBR reads planar R, G, B and codes G, B, R.")
    snr_internal_colour_space: bool = files(
        "SNRInternalColourSpace", Flag(), False, "Give PSNRs in the coded order of planes, not the input's.")
    output_internal_colour_space: bool = files(
        "OutputInternalColourSpace", Flag(), False, "Write the reconstruction's planes in the coded order.")
    output_bit_depth: int | None = files(
        "OutputBitDepth -d", _DEPTH, None, "Bit depth of the reconstruction file; auto is what pcdec gives.")

    qp: float = rate(
        "QP -q --qp --crf", Real(-24, 51), 32,
        "The quality: a lower QP looks better and takes more bytes. Below 0 needs more than 8 bits.")
    zeta: float | None = rate(
        "Zeta --zeta", Auto(Real(0.001, 1000)), None,
        "The quality as in Jin 2012: a factor on the JND thresholds. The later of QP and Zeta wins.")
    target_size: float | None = rate(
        "TargetSize --target-size", Auto(Amount("bytes", "b|bytes"), "0"), None,
        "Land just under this many bytes, such as 50k.")
    bitrate: float | None = rate(
        "Bitrate --bitrate", _KBIT_RATE, None,
        "Land just under this mean rate: 800 and 800k are 800 kbit/s.")
    target_vmaf: float | None = rate(
        "TargetVMAF --target-vmaf", Auto(Real(1, 100)), None, "Give each scene this VMAF, such as 93.")
    target_ssimulacra2: float | None = rate(
        "TargetSSIMULACRA2 --target-ssimulacra2", Auto(Real(1, 100)), None,
        "Give each picture or scene this SSIMULACRA2, such as 80.")
    passes: int = rate(
        "Passes --passes", Choice(1, 2), 2, "For Bitrate: 1 reads the input once, and codes it as it comes.")
    max_rate: float | None = rate(
        "MaxRate --max-rate", _KBIT_RATE, None,
        "Cap the bitrate: QPs rise where a player's buffer that fills at this rate would run dry.")
    buffer_size: float | None = rate(
        "BufferSize --buffer-size", Auto(Amount("kbit", "bits?", bare_multiple=1000), "0"), None,
        "The size of that buffer; auto is one second at MaxRate.")
    lossless: bool = rate("Lossless --lossless", Flag(), False, "Give back the very same samples.")
    preset: str = rate(
        "Preset --preset", Choice("fast", "medium", "slow"), "medium", "A slower preset takes fewer bytes.")
    tune: str = rate(
        "Tune --tune", Choice("perceptual", "psnr"), "perceptual",
        "What to aim at: perceptual weighs errors by how much they show, and psnr weighs all alike.")
    grain: int = rate(
        "Grain --grain", Percent(200), 0,
        "Have the decoder put back so much of the grain that coding takes away; auto is all of it.")
    chroma_qp: int | None = rate("ChromaQP", Auto(Whole(-24, 51)), None, "Chroma's QP; auto follows luma.")
    alpha_qp: float | None = rate(
        "AlphaQP --alpha-qp", Auto(Real(0, 51)), None, "Code alpha lossily, at this QP; auto keeps it exact.")
    keep_invisible: bool = rate(
        "KeepInvisible --keep-invisible", Flag(), False,
        "Code the colours under an alpha of 0, which lossy coding otherwise replaces with cheap ones.")
    cb_qp_offset: int = rate("CbQpOffset ChromaQpOffset -cbqpofs", Whole(-12, 12), 0, "Added to Cb's QP.")
    cr_qp_offset: int = rate("CrQpOffset ChromaQpOffset2nd -crqpofs", Whole(-12, 12), 0, "Added to Cr's QP.")
    slice_cb_qp_offset: int = rate(
        "SliceCbQpOffsetIntraOrPeriodic", Whole(-12, 12), 0, "Also added to Cb's QP, in intra pictures.")
    slice_cr_qp_offset: int = rate(
        "SliceCrQpOffsetIntraOrPeriodic", Whole(-12, 12), 0, "Also added to Cr's QP, in intra pictures.")
    slice_chroma_qp_period: int = rate(
        "SliceChromaQPOffsetPeriodicity", Whole(0, 2**31 - 1), 0,
        "Every so many frames, a predicted picture takes those two offsets too; 0 is never.")
    intra_qp_offset: int = rate("IntraQPOffset", Whole(-51, 51), 0, "Added to the QP of intra pictures.")

    profile: str = stream(
        "Profile --profile", _PROFILE, "native",
        "An HEVC profile means a standard stream and plain HEVC defaults; hevc is whichever fits.")
    container: str = stream(
        "Container", Choice("none", "heif"), "none", "heif, which the name .heic implies, holds one picture.")
    level: float | None = stream("Level", _LEVEL, None, "HEVC level; auto is the lowest that fits.")
    tier: str | None = stream(
        "Tier", Auto(_numbered("main", "high")), None,
        "HEVC tier; high needs level 4 or more. auto is main, unless a rate would pass level 5.1 or Level.")
    repeat_headers: bool = stream(
        "RepeatHeaders --repeat-headers", Flag(), True,
        "Repeat a standard stream's parameter sets at each key frame, so that a cut piece plays.")
    internal_bit_depth: int | None = stream(
        "InternalBitDepth --coded-depth", Auto(Whole(8, 12), "0"), None,
        "Bit depth of the coded samples; 10 keeps the gradients of 8-bit video from banding.")
    chroma_format: str | None = stream("ChromaFormatIDC ChromaFormat -cf", _CHROMA, None, "Coded format.")
    picture_hash: str = stream(
        "SEIDecodedPictureHash PictureHash SEIpictureDigest",
        _numbered("off", "md5", "crc", "checksum", "key"), "crc",
        "The check on each picture of a standard stream; key is a CRC on key frames alone.")
    wavefronts: bool | None = stream(
        "WaveFrontSynchro Wavefronts", Auto(Flag()), None,
        "Let threads share one picture, for a few more bytes; auto goes by its size.")

    matrix_coefficients: str | None = colour(
        "MatrixCoefficients --colormatrix", named(colours.MATRICES), None,
        "The matrix of YCbCr input, or the one to code RGB input with; auto is what the input says.")
    colour_primaries: str | None = colour(
        "ColourPrimaries ColorPrimaries --colorprim", named(colours.PRIMARIES), None,
        "The input's primaries.")
    transfer_characteristics: str | None = colour(
        "TransferCharacteristics --transfer", named(colours.TRANSFERS), None, "The input's transfer curve.")
    video_full_range: str | None = colour(
        "VideoFullRange --range", named(colours.RANGES), None,
        "The range of YCbCr input, or the one to code RGB input in; 0 is limited, and 1 full.")
    chroma_siting: str | None = colour(
        "ChromaSampleLocType ChromaSampleLocTypeTopField --chromaloc", named(colours.SITINGS), None,
        "Where the chroma samples of 4:2:0 lie, numbered from 0 as in H.265.")
    mastering_display: tuple[int, ...] | None = colour(
        "MasteringDisplay --master-display", Auto(MasteringDisplay()), None,
        "The mastering display: x and y in units of 0.00002, and luminance in 0.0001 cd/m2.")
    mastering_primaries: tuple[int, ...] | None = colour(
        "SEIMasteringDisplayPrimaries", Auto(Numbers("GX,GY,BX,BY,RX,RY", *[16] * 6)), None,
        "The G, B and R parts of MasteringDisplay.")
    mastering_white_point: tuple[int, ...] | None = colour(
        "SEIMasteringDisplayWhitePoint", Auto(Numbers("X,Y", 16, 16)), None,
        "The WP part of MasteringDisplay.")
    mastering_max_luminance: int | None = colour(
        "SEIMasteringDisplayMaxLuminance", Auto(Whole(0, 2**32 - 1)), None,
        "The greatest luminance of MasteringDisplay.")
    mastering_min_luminance: int | None = colour(
        "SEIMasteringDisplayMinLuminance", Auto(Whole(0, 2**32 - 1)), None,
        "The least luminance of MasteringDisplay.")
    keep_mastering_display: bool = colour(
        "SEIMasteringDisplayColourVolume", Flag(), True, "Carry the mastering display, if one is known.")
    max_cll: tuple[int, ...] | None = colour(
        "MaxCLL --max-cll", Auto(LightLevels()), None,
        "The light levels of the brightest pixel and of the brightest frame, in cd/m2.")
    max_content_light: int | None = colour(
        "SEICLLMaxContentLightLevel", Auto(Whole(0, 65535)), None, "The first number of MaxCLL.")
    max_average_light: int | None = colour(
        "SEICLLMaxPicAvgLightLevel MaxFALL", Auto(Whole(0, 65535)), None, "The second number of MaxCLL.")
    keep_light_levels: bool = colour(
        "SEICLLEnabled", Flag(), True, "Carry the light levels, if they are known.")

    hdr_model: bool = hdr(
        "HDRModel", Flag(), False,
        "Weigh the errors in PQ and HLG pictures by their luminance, and a wide gamut's chroma more.")
    luma_qp_mode: int = hdr(
        "LumaLevelToDeltaQPMode", Whole(0, 2), 0,
        "HM's rule in place of those weights: a QP by each group's mean luma (1), or by its greatest (2).")
    luma_qp_weight: float = hdr(
        "LumaLevelToDeltaQPMaxValWeight", Real(0, 100), 1, "A factor on that greatest luma.")
    luma_qp_levels: tuple[int, ...] = hdr(
        "LumaLevelToDeltaQPMappingLuma", Wholes(0, 65535), (0, 301, 367, 434, 501, 567, 634, 701, 767, 834),
        "The 10-bit levels at which the QP changes, in rising order.")
    luma_qp_changes: tuple[int, ...] = hdr(
        "LumaLevelToDeltaQPMappingDQP", Wholes(-51, 51), (-3, -2, -1, 0, 1, 2, 3, 4, 5, 6),
        "What is taken off the QP from each of those levels on.")
    wcg_enable: bool = hdr(
        "WCGPPSEnable", Flag(), False, "HM's rule in place of that for chroma: offsets that follow the QP.")
    wcg_qp_scale: float = hdr("WCGPPSChromaQpScale", Real(-100, 100), 0, "Its factor on the QP.")
    wcg_qp_offset: float = hdr("WCGPPSChromaQpOffset", Real(-100, 100), 0, "What it adds to that.")
    wcg_cb_scale: float = hdr("WCGPPSCbQpScale", Real(-100, 100), 1, "Its factor on the sum, for Cb.")
    wcg_cr_scale: float = hdr("WCGPPSCrQpScale", Real(-100, 100), 1, "The same for Cr.")

    keyint: int | None = video(
        "KeyInt IntraPeriod --keyint", Auto(Whole(-1, 2**31 - 1)), 1,
        "The most frames from a key frame to the next. 1 codes each alone, -1 sets no limit, auto is 10 s.")
    low_delay: bool = video(
        "LowDelay --low-delay", Flag(), False, "Reorder nothing, and look at no later frame.")
    low_delay_b: bool | None = video(
        "LowDelayB", Auto(Flag()), None,
        "LowDelay codes B pictures, not P; auto is off in bare HEVC, of which ffmpeg would drop frames.")
    max_gop: int = video(
        "MaxGOP", Choice(1, 2, 4, 8, 16, 32), 32, "The longest GOP that the lookahead picks.")
    references: int | None = video(
        "References --refs", Auto(Whole(1, 4)), None,
        "Reference pictures in each list; auto goes by the preset.")
    scene_cuts: bool = video("SceneCuts", Flag(), True, "Put a key frame at each scene cut.")
    propagation: float = video(
        "Propagation", Strength(0, 2), 1,
        "How strongly QPs fall where later frames reuse a block; 0 gives a fixed QP to each layer.")
    temporal_filter: float = video(
        "TemporalFilter --temporal-filter", Strength(0, 4), 0,
        "How strongly the source of much-used pictures is averaged with its neighbours; 0 is off.")
    temporal_filter_strengths: tuple[tuple[int, float], ...] = video(
        "TemporalFilterStrengths", StrengthList(), (),
        "HM's TemporalFilterStrengthFrame8 and so on, which then choose the pictures to filter.")
    temporal_filter_past_refs: int | None = video(
        "TemporalFilterPastRefs", _REACH, None,
        "Earlier frames that the filter takes; auto is 2 with strengths, and else goes by the preset.")
    temporal_filter_future_refs: int | None = video(
        "TemporalFilterFutureRefs", _REACH, None, "Later frames that the filter takes, likewise.")
    temporal_filter_future_reference: bool = video(
        "TemporalFilterFutureReference", Flag(), True, "Let the filter take later frames at all.")
    first_valid_frame: int | None = video(
        "FirstValidFrame", _FRAME, None, "The first frame of the input that the filter may take.")
    last_valid_frame: int | None = video(
        "LastValidFrame", _FRAME, None, "The last frame of the input that the filter may take.")
    weighted_p: bool = video("WeightedPredP", Flag(), False, "Weighted prediction of fades in P slices.")
    weighted_b: bool = video("WeightedPredB", Flag(), False, "Weighted prediction of fades in B slices.")
    gop_size: int = video("GOPSize", Whole(1, MAX_ROWS), 1, "How many rows of GOPTable make a GOP.")
    gop_table: tuple[str, ...] = video(
        "GOPTable", Rows(), (), "HM's rows Frame1, Frame2 and so on. They take the place of the lookahead.")
    lambda_from_qp: bool = video(
        "LambdaFromQpEnable", Flag(), False, "With a GOPTable, lambda follows the QP alone, not QPfactor.")
    refresh_type: int = video(
        "DecodingRefreshType", Whole(0, 3), 2,
        "With a GOPTable, what later intra pictures are: 1 is CRA, 2 is IDR, and others are no key frames.")
    search_range: int = video(
        "SearchRange -sr", Whole(0, 4096), 64, "How far the motion search reaches, in samples.")
    amp: bool = video("AMP", Flag(), True, "Asymmetric motion partitions, which cut a CU at a quarter.")
    temporal_motion: int = video("TMVPMode", Whole(0, 2), 1, "Temporal vector prediction; 0 is off.")
    merge_candidates: int = video("MaxNumMergeCand", Whole(1, 5), 5, "The length of the merge list.")
    merge_log2: int = video("Log2ParallelMergeLevel", Whole(2, 6), 2, "Log2 of the merge estimation region.")
    inter_tu_levels: int = video(
        "QuadtreeTUMaxDepthInter", Whole(1, 5), 3, "Levels of an inter CU's transform tree.")
    constrained_intra: bool = video(
        "ConstrainedIntraPred", Flag(), False, "In a standard stream, intra CUs do not use inter ones.")

    max_cu_size: int = blocks("MaxCUSize MaxCUWidth MaxCUHeight -s", Choice(16, 32, 64), 64, "The CTU size.")
    max_partition_depth: int | None = blocks(
        "MaxPartitionDepth MaxCUDepth", Auto(Whole(1, 4)), None,
        "The number of CU sizes; auto goes down to 8. MaxCUDepth counts splits, so it is one less.")
    max_tu_log2: int = blocks("QuadtreeTULog2MaxSize", Whole(2, 5), 5, "Log2 of the largest transform.")
    min_tu_log2: int = blocks("QuadtreeTULog2MinSize", Whole(2, 5), 2, "Log2 of the smallest transform.")
    tu_levels: int = blocks("QuadtreeTUMaxDepthIntra", Whole(1, 5), 3, "Levels of a CU's transform tree.")

    rdoq: bool = tools("RDOQ", Flag(), True, "Rate-distortion optimised quantisation.")
    rdoq_ts: bool = tools("RDOQTS", Flag(), True, "RDOQ in transform-skip blocks too.")
    sign_hiding: bool = tools("SignHideFlag SignHiding -SBH", Flag(), True, "Sign data hiding.")
    transform_skip: bool | None = tools(
        "TransformSkip", Auto(Flag()), True, "Let 4x4 blocks skip the transform; auto is on screen content.")
    strong_smoothing: bool = tools(
        "StrongIntraSmoothing -sis", Flag(), True, "Bilinear reference samples for smooth 32x32 blocks.")
    sao: bool | None = tools(
        "SAO", Auto(Flag()), True, "Sample adaptive offset; auto is on screens, and between frames.")
    loop_filter_disable: bool = tools(
        "LoopFilterDisable DeblockingFilterDisable", Flag(), False, "Turn deblocking off.")
    beta_offset_div2: int = tools(
        "LoopFilterBetaOffset_div2 DeblockingFilterBetaOffset_div2", Whole(-6, 6), 0,
        "Higher deblocks more edges.")
    tc_offset_div2: int = tools(
        "LoopFilterTcOffset_div2 DeblockingFilterTcOffset_div2", Whole(-6, 6), 0, "Higher deblocks harder.")
    filter_search: bool = tools(
        "FilterSearch", Flag(), False,
        "Deblock less, and drop luma SAO, where the distortion measure prefers that. Not in preset fast.")
    scaling_list: str = tools(
        "ScalingList", _numbered("off", "default", "file", "curve"), "off",
        "Steps by frequency: flat, H.265's, from ScalingListFile, or by how visible each is on the display.")
    scaling_list_file: str | None = tools("ScalingListFile", _FILE, None, "Scaling lists in HM's layout.")
    adaptive_qp: float = tools(
        "AdaptiveQP -aq", Strength(0, 4), 0, "How strongly masking weighs errors and sets QPs; 0 is off.")
    qp_group_depth: int = tools(
        "MaxCuDQPDepth -dqd", Whole(0, 3), 0, "Splits from the CTU to the smallest block with its own QP.")
    transquant_bypass: bool = tools(
        "TransquantBypassEnableFlag TransquantBypassEnable LosslessCuEnabled", Flag(), False,
        "Let CUs be lossless.")
    force_bypass: bool = tools(
        "CUTransquantBypassFlagForce", Flag(), False, "With TransquantBypassEnableFlag, every CU is.")

    distortion: str = measures(
        "Distortion", Name(), "sse", "The measure in RDO: sse, std, curve, ssim, stsim or a plugin's.")
    rough_distortion: str = measures(
        "RoughDistortion", Name(), "satd", "The measure in the rough mode search: satd, or as Distortion.")
    lambda_scale: float | None = measures(
        "LambdaScale", Auto(Real(0.001, 1000)), None, "Multiplies lambda; auto is the measure's own.")
    plugins: tuple[str, ...] = measures(
        "Plugins --plugin", Files(), (), "Python files to run first, which register measures.")

    jnd: bool = jin("JND JNDQuantiser", Flag(), False, "Luma steps from the JND model.", extension=True)
    jnd_masking: str = jin(
        "JNDMasking", Choice("candidates", "neighbours", "both", also={"neighbors": "neighbours"}),
        "candidates", "Where contrast masking takes E(|X|) from.")
    local_luminance: bool = jin(
        "LocalLuminance", Flag(), False, "Background luminance from the local mean, not a constant.")
    template: str = jin(
        "TemplateMatching Template", _numbered("off", "extra", "only"), "off",
        "Template matching as a 36th luma mode, or as the only one.", extension=True)
    combiner: str = jin(
        "Combiner", Choice("wq", "ws", "median", "best"), "wq", "How candidates become a prediction.")
    ws_norm: int = jin("WSNorm", Choice(1, 2), 2, "The norm p that the WS weights minimise.")
    match_metric: str = jin(
        "MatchMetric", Choice("jin", "ssim", "ssd", "sad"), "jin", "What ranks candidates; jin is eq. 12.")
    candidates: int = jin("Candidates", Whole(1, 16), 8, "K, the number of candidates combined.")
    template_range: int = jin("TemplateRange", Whole(1, 8), 3, "How far the search reaches, in block sizes.")
    shortlist: int = jin(
        "Shortlist", Whole(0, 63), 16, "Positions that a cheap measure hands to MatchMetric; 0 is all.")
    gamma: float = jin("Gamma", Real(0.001, 4.096), 0.2, "The scale factor gamma of eq. 12.")

    content: str = native(
        "Content --content", Choice("auto", "photo", "screen"), "auto",
        "Screen content gets other tools and tables; auto looks at the first picture.")
    learned_entropy: bool = native(
        "LearnedEntropy", Flag(), False, "A trained entropy model in place of H.265's.", extension=True)
    trellis: bool = native(
        "Trellis", Flag(), False, "Trellis-coded quantisation; only with LearnedEntropy.", extension=True)
    fine_prediction: bool = native(
        "FinePrediction", Flag(), False,
        "Intra prediction with 65 angles, cubic interpolation and blending at the borders.", extension=True)
    chroma_from_luma: bool = native(
        "ChromaFromLuma", Flag(), False, "Predict chroma from luma.", extension=True)
    sine_transforms: bool = native(
        "SineTransforms", Flag(), False, "A choice of DCT and DST-7 pairs for luma.", extension=True)
    secondary_transforms: bool = native(
        "SecondaryTransforms", Flag(), False,
        "A trained second transform of luma's coefficients; only with SineTransforms and LearnedEntropy.",
        extension=True)
    rectangles: bool = native(
        "Rectangles", Flag(), False,
        "Split luma into rectangles; only with FinePrediction and LearnedEntropy, and not with JND or StD.",
        extension=True)
    cross_plane: bool = native(
        "CrossPlane", Flag(), False,
        "Two more ways to predict chroma from other planes; only with ChromaFromLuma.", extension=True)
    thin_template: bool = native(
        "ThinTemplate", Flag(), False,
        "Intra template matching on two lines of samples, with a choice among the matches.", extension=True)
    block_copy: bool = native(
        "BlockCopy", Flag(), False, "On screen content, copy blocks by a vector.", extension=True)
    large_skip: bool = native(
        "LargeSkip", Flag(), False, "On screen content, TransformSkip at all sizes.", extension=True)
    restoration: bool = native(
        "Restoration", Flag(), False, "A trained network as the last filter.", extension=True)
    template_merge: bool | None = native(
        "TemplateMerge", Auto(Flag()), False,
        "More merge candidates, ordered by their templates; auto is on, except at the fast preset.",
        extension=True)
    bilateral: bool = native(
        "Bilateral", Flag(), False, "The decoder refines a merged pair of vectors.", extension=True)
    optical_flow: bool = native(
        "OpticalFlow", Flag(), False,
        "Correct bi-prediction by the optical flow between its two halves.", extension=True)
    large_ctus: bool = native(
        "LargeCTUs", Flag(), False,
        "Join CTUs of 64 in fours, but not on screens or with KeyInt 1. Depths still count from 64.",
        extension=True)
    affine: bool = native(
        "Affine", Flag(), False,
        "Motion that zooms, turns and shears, with finer vectors; not on screen content.", extension=True)
    long_deblocking: bool = native(
        "LongDeblocking", Flag(), False,
        "Smooth the edges of large blocks, and of chroma, over up to 8 samples; not on screen content.",
        extension=True)
    dither: bool = native(
        "Dither", Flag(), False,
        "The decoder dithers smooth gradients down to the source's depth; not on screens or with Tune psnr.",
        extension=True)

    display_width: int = display("DisplayWidth", Whole(1, 65535), 1680, "The display's width in pixels.")
    display_height: int = display("DisplayHeight", Whole(1, 65535), 1050, "Its height in pixels.")
    screen_width: float = display("ScreenWidth", Real(1, 100000), 472, "Its width in mm.")
    screen_height: float = display("ScreenHeight", Real(1, 100000), 292, "Its height in mm.")
    viewing_distance: float | None = display(
        "ViewingDistance", Auto(Real(10, 1000000)), None,
        "The viewer's distance in mm; auto goes by the picture's height.")
    l_min: float = display("Lmin", Real(0, 131), 0.3, "Luminance of black, in cd/m2.")
    l_max: float = display("Lmax", Real(1, 10000), 150, "Luminance of white, in cd/m2.")
    # fmt: on


SPECS: dict[str, Spec] = {field.name: field.metadata["spec"] for field in fields(Table)}
