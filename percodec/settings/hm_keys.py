"""HM's keys that are not settings here: those that do not matter, and those with one possible value."""

from __future__ import annotations

import re

from percodec.errors import SettingsError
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
    CabacZeroWordPaddingEnabled ExplicitResidualDPCM LambdaFromQpEnable VideoSignalTypePresent VideoFormat
    ColourDescriptionPresent ChromaLocInfoPresent ChromaSampleLocTypeBottomField
"""
IGNORED = tuple(_IGNORED.split())

# Why a key cannot change: (the one value that works, the keys).
_FIXED = {
    "a picture is one slice": (0, "SliceMode SliceSegmentMode EntropySliceMode DependentSliceMode"),
    "there are no tiles; WaveFrontSynchro shares a picture among threads": (
        0,
        "NumTileColumnsMinus1 NumTileRowsMinus1",
    ),
    "there is no PCM mode": (0, "PCMEnabledFlag"),
    "that tool of the HEVC drafts is not in the standard": (0, "ALF LMChroma WaveFrontFlush"),
    "QPs are not searched; AdaptiveQP varies them by block": (
        0,
        "MaxDeltaQP DeltaQpRD AdaptiveQpSelection IntraQPOffset",
    ),
    "the value of AdaptiveQP sets the strength": (6, "MaxQPAdaptationRange"),
    "deblocking offsets are not searched": (0, "DeblockingFilterMetric"),
    "use --bitrate or --target-size": (0, "RateControl RateCtrl"),
    "use InternalBitDepth": (0, "BitIncrement"),
    "fields are not coded apart": (0, "FieldCoding"),
    "pictures are padded to the block grid and cropped back by themselves": (
        0,
        "HorizontalPadding VerticalPadding ConfLeft ConfRight ConfTop ConfBottom ConfWinLeft ConfWinRight "
        "ConfWinTop ConfWinBottom CropLeft CropRight CropTop CropBottom",
    ),
    "luma and chroma have one bit depth": (
        0,
        "InputBitDepthC InternalBitDepthC OutputBitDepthC MSBExtendedBitDepthC",
    ),
    "that range extension tool is not implemented": (
        0,
        "ExtendedPrecision CrossComponentPrediction ImplicitResidualDPCM ResidualRotation "
        "SingleSignificanceMapContext GolombRiceParameterAdaptation AlignCABACBeforeBypass "
        "HighPrecisionPredictionWeighting SaoLumaOffsetBitShift SaoChromaOffsetBitShift",
    ),
    "only 4x4 blocks skip the transform": (2, "TransformSkipLog2MaxSize"),
    "reference smoothing is always on": (1, "IntraReferenceSmoothing"),
}
FIXED = {key: (value, why) for why, (value, keys) in _FIXED.items() for key in keys.split()}


def is_gop_entry(key: str) -> bool:
    """Frame1, Frame2, ...: the rows of the GOP table."""
    return re.fullmatch(r"frame\d+", key.lower()) is not None


def describes_structure(key: str) -> bool:
    """Whether `key` marks a config as a whole HM encoder config, not a per-sequence one."""
    return key in ("IntraPeriod", "GOPSize")


def check_fixed(key: str, text: str) -> None:
    value, why = FIXED[key]
    try:
        given = Flag().parse(text) if value in (0, 1) else number(text)
    except ValueError:
        given = None
    if given != value:
        raise SettingsError(f"{key} must be {value}, not {excerpt(text)}: {why}")
