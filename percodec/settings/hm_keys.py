"""HM's keys that are not settings here: those that do not matter, and those with one possible value."""

from __future__ import annotations

import re
from collections.abc import Iterator

from percodec.settings.config_file import Entry
from percodec.settings.declare import excerpt
from percodec.settings.kinds import Flag, number

# HM's own shortcuts and reports, parameters of tools that FIXED keeps off, and the switches of the VUI,
# which holds whatever is known.
_IGNORED = """
    FastSearch BipredSearchRange MinSearchWindow HadamardME ASR FEN FDM ECU CFM ESD
    ListCombination LCModification RestrictMESampling ClipForBiPredMEEnabled
    FastMEAssumingSmootherMVEnabled FastMEForGenBLowDelayEnabled DisableIntraInInter
    FastUDIUseMPMEnabled TransformSkipFast SelectiveRDOQ FastDeltaQP CabacInitPresent ReWriteParamSetsFlag
    LoopFilterOffsetInPPS LoopFilterOffsetInAPS DeblockingFilterOffsetInPPS DeblockingFilterControlPresent
    SAOLcuBoundary SAOInterleaving MaxNumOffsetsPerPic SaoEncodingRate SaoEncodingRateChroma
    TestSAODisableAtPictureLevel ALFEncodePassReduction ALFMaxNumFilter ALFParamInSlice ALFPicBasedEncode
    NSQT SliceGranularity SliceArgument SliceSegmentArgument EntropySliceArgument DependentSliceArgument
    LFCrossSliceBoundaryFlag LFCrossTileBoundaryFlag PCMLog2MaxSize PCMLog2MinSize PCMInputBitDepthFlag
    PCMFilterDisableFlag TileUniformSpacing UniformSpacingIdc TileColumnWidthArray TileRowHeightArray
    ColumnWidthArray RowHeightArray TileInfoPresentFlag TileBoundaryIndependenceIdc TileMarkerFlag
    TileLocationInSliceHeaderFlag MaxTileMarkerEntryPoints TileControlPresentFlag WaveFrontSubstreams
    TargetBitrate KeepHierarchicalBit LCULevelRateControl RCLCUSeparateModel InitialQP RCForceIntraQP
    NumLCUInUnit RecalculateQPAccordingToLambda ConformanceWindowMode ConformanceMode CroppingMode
    VuiParametersPresent IntraConstraintFlag LowerBitRateConstraintFlag OnePictureOnlyConstraintFlag
    MaxBitDepthConstraint MaxChromaFormatConstraint ProgressiveSource InterlacedSource NonPackedSource
    FrameOnly TopFieldFirst MSEBasedSequencePSNR PrintFrameMSE PrintSequenceMSE SummaryVerboseness
    CabacZeroWordPaddingEnabled ExplicitResidualDPCM VideoSignalTypePresent VideoFormat
    ColourDescriptionPresent ChromaLocInfoPresent ChromaSampleLocTypeBottomField
    PrintHexPSNR PrintMSSSIM xPSNREnableFlag xPSNRYWeight xPSNRCbWeight xPSNRCrWeight WeightedPredMethod
    ResetEncoderStateAfterIRAP UseBLambdaForNonKeyLowDelayPictures ReconBasedCrossCPredictionEstimate
    EfficientFieldIRAPEnabled HarmonizeGopFirstFieldCoupleEnabled RCCpbSaturation RCCpbSize
    RCInitialCpbFullness SmoothQPReductionThreshold SmoothQPReductionModelScale SmoothQPReductionModelOffset
    SmoothQPReductionLimit SmoothQPReductionPeriodicity
"""
IGNORED = tuple(_IGNORED.split())

CHROMA_DEPTHS = ("InputBitDepthC", "InternalBitDepthC", "OutputBitDepthC", "MSBExtendedBitDepthC")

# Why a key cannot change: (the one value that works, the keys).
_FIXED = {
    "a picture is one slice": (0, "SliceMode SliceSegmentMode EntropySliceMode DependentSliceMode"),
    "there are no tiles; WaveFrontSynchro shares a picture among threads": (
        0,
        "NumTileColumnsMinus1 NumTileRowsMinus1",
    ),
    "there is no PCM mode": (0, "PCMEnabledFlag"),
    "that tool of the HEVC drafts is not in the standard": (0, "ALF LMChroma WaveFrontFlush"),
    "HM's search of QPs is not implemented; AdaptiveQP varies them, and the slow preset then tries others": (
        0,
        "MaxDeltaQP DeltaQpRD AdaptiveQpSelection",
    ),
    "that rule for the QPs of blocks is not implemented; see AdaptiveQP and Propagation": (
        0,
        "BIM SmoothQPReductionEnable",
    ),
    "the value of AdaptiveQP sets the strength": (6, "MaxQPAdaptationRange"),
    "FilterSearch is what chooses the deblocking offsets": (0, "DeblockingFilterMetric"),
    "use --bitrate or --target-size": (0, "RateControl RateCtrl"),
    "use InternalBitDepth": (0, "BitIncrement"),
    "fields are not coded apart": (0, "FieldCoding"),
    "pictures are padded to the block grid and cropped back by themselves": (
        0,
        "HorizontalPadding VerticalPadding ConfLeft ConfRight ConfTop ConfBottom ConfWinLeft ConfWinRight "
        "ConfWinTop ConfWinBottom CropLeft CropRight CropTop CropBottom",
    ),
    "luma and chroma have one bit depth, so only luma's will do besides": (0, " ".join(CHROMA_DEPTHS)),
    "samples are not clipped to the limited range": (
        0,
        "ClipInputVideoToRec709Range ClipOutputVideoToRec709Range",
    ),
    "the range extensions' coding tools are not implemented": (
        0,
        "ExtendedPrecision CrossComponentPrediction ImplicitResidualDPCM ResidualRotation "
        "SingleSignificanceMapContext GolombRiceParameterAdaptation AlignCABACBeforeBypass "
        "HighPrecisionPredictionWeighting SaoLumaOffsetBitShift SaoChromaOffsetBitShift",
    ),
    "CUs have no chroma QP offsets of their own": (-1, "MaxCUChromaQpAdjustmentDepth"),
    "only 4x4 blocks skip the transform": (2, "TransformSkipLog2MaxSize"),
    "reference smoothing is always on": (1, "IntraReferenceSmoothing"),
}
FIXED = {key: (value, why) for why, (value, keys) in _FIXED.items() for key in keys.split()}


def is_gop_entry(key: str) -> bool:
    """Frame1, Frame2, ...: the rows of the GOP table."""
    return re.fullmatch(r"frame\d+", key.lower()) is not None


def describes_structure(key: str) -> bool:
    """Tells whether `key` marks a config as a whole HM encoder config, not a per-sequence one."""
    return key in ("IntraPeriod", "GOPSize")


def is_allowed(entry: Entry) -> bool:
    """Tells whether one of the FIXED keys has its one value."""
    value, text = FIXED[entry.key][0], str(entry.value)
    try:
        return bool((Flag().parse(text) if value in (0, 1) else number(text)) == value)
    except ValueError:
        return False


def refusals(entries: list[Entry]) -> Iterator[str]:
    """Yields one message for each file and reason, about FIXED keys that have other values."""
    groups: dict[tuple[str, int, str], list[Entry]] = {}
    for entry in entries:
        groups.setdefault((entry.file, *FIXED[entry.key]), []).append(entry)
    for (file, value, why), group in groups.items():
        if len(group) == 1:
            yield f"{group[0].place}{group[0].key} must be {value}, not {excerpt(group[0].value)}: {why}"
        else:
            place = f"{file}, lines {', '.join(str(entry.line) for entry in group)}: " if file else ""
            yield f"{place}{', '.join(entry.key for entry in group)} must be {value}: {why}"
