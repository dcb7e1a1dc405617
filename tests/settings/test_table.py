import dataclasses
import subprocess
import sys
from fractions import Fraction

import pytest

from percodec.errors import SettingsError
from percodec.settings import Settings, hm_keys, reference, settings
from percodec.settings.config_file import shipped_names
from percodec.settings.resolve import find_key
from percodec.settings.table import SPECS

STANDARD = [
    "hevc",
    "hevc_low_delay",
    "hevc_random_access",
    "hevc_perceptual",
    "paper_anchor",
    "texture_ssim",
    "texture_stsim",
]
NATIVE = ["default", "paper_wq", "paper_wq_inter", "paper_ws"]


def test_no_config_is_the_default_config():
    assert Settings() == Settings.from_config() == Settings.from_config("default")


def test_shipped_configs():
    assert shipped_names() == sorted(STANDARD + NATIVE)
    assert [name for name in shipped_names() if Settings.from_config(name).native] == NATIVE


@pytest.mark.parametrize("name", [*STANDARD, "paper_wq", "paper_ws"])
def test_shipped_configs_do_not_depend_on_the_defaults(name, monkeypatch):
    before = Settings.from_config(name)
    monkeypatch.setattr(settings, "_defaults", lambda: {"sao": False, "candidates": 3, "qp": 5.0})
    assert Settings().candidates == 3
    assert Settings.from_config(name) == before


@pytest.mark.parametrize(("name", "combiner"), [("paper_wq", "wq"), ("paper_ws", "ws")])
def test_paper_configs_are_as_printed(name, combiner):
    s = Settings.from_config(name)
    assert (s.zeta, s.lambda_scale, s.gamma, s.combiner, s.jnd) == (2.5, 0.8, 0.2, combiner, True)
    assert (s.ctu_log2, s.min_cu_log2, s.max_tu_log2) == (5, 4, 4)


def test_a_standard_profile_starts_from_plain_hevc():
    assert Settings(profile="hevc") == Settings.from_config("hevc")
    s = Settings(profile="Main")
    assert (s.profile, s.qp, s.zeta, s.distortion, s.jnd, s.template) == (
        "main",
        32,
        None,
        "sse",
        False,
        "off",
    )
    assert (s.ctu_log2, s.min_cu_log2, s.max_tu_log2, s.min_tu_log2, s.tu_levels) == (6, 3, 5, 2, 3)


def test_the_last_of_the_quality_settings_wins():
    assert Settings(qp=22).zeta is None
    assert Settings.from_config("paper_wq", qp=22).zeta is None
    assert Settings.from_config(qp=22, zeta=3).zeta == 3
    assert Settings.from_config(zeta=3, qp=22).zeta is None
    assert Settings(zeta=3).replace(qp=22).zeta is None
    assert Settings(target_size=900).replace(qp=22).target_size is None


@pytest.mark.parametrize(
    ("changes", "sizes"),
    [
        ({"MaxCUWidth": 64, "MaxPartitionDepth": 4}, (6, 3)),
        ({"MaxCUSize": 32, "MaxCUDepth": 1}, (5, 4)),
        ({"MaxCUDepth": 0, "MaxPartitionDepth": 2}, (6, 5)),
        ({"MaxCUSize": 16}, (4, 3)),
    ],
)
def test_block_sizes(changes, sizes):
    s = Settings.from_config("hevc", **changes)
    assert (s.ctu_log2, s.min_cu_log2) == sizes
    assert s.max_tu_log2 <= s.ctu_log2


@pytest.mark.parametrize(
    ("key", "text", "name", "value"),
    [
        ("FrameRate", "29.97", "frame_rate", Fraction(30000, 1001)),
        ("FrameRate", "23.976", "frame_rate", Fraction(24000, 1001)),
        ("FrameRate", "30000/1001", "frame_rate", Fraction(30000, 1001)),
        ("FrameRate", "12.5", "frame_rate", Fraction(25, 2)),
        ("FrameRate", "30", "frame_rate", 30),
        ("sao", "False", "sao", False),
        ("LoopFilterDisable", "true", "deblock", False),
        ("AdaptiveQP", "1", "adaptive_qp", 1.0),
        ("AdaptiveQP", "true", "adaptive_qp", 1.0),
        ("ScalingList", "1", "scaling_list", "default"),
        ("TemplateMatching", "false", "template", "off"),
        ("SEIDecodedPictureHash", "1", "picture_hash", "md5"),
        ("ChromaFormatIDC", "4:2:2", "chroma_format", "422"),
        ("Profile", "main_422_10_intra", "profile", "main-422-10"),
        ("Level", "4", "level", 4.0),
        ("FramesToBeEncoded", "0", "frames", None),
        ("BitDepth", "10", "input_bit_depth", 10),
        ("ChromaQpOffset2nd", "-3", "cr_qp_offset", -3),
        ("TargetSize", "50k", "target_size", 50000),
        ("TargetSize", "2 KiB", "target_size", 2048),
        ("Bitrate", "800", "bitrate", 800),
        ("Bitrate", "800k", "bitrate", 800),
        ("Bitrate", "1.5Mbps", "bitrate", 1500),
        ("Plugins", "a.py; b c.py", "plugins", ("a.py", "b c.py")),
    ],
)
def test_spellings(key, text, name, value):
    assert getattr(Settings.from_config("hevc", **{key: text}), name) == value


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"qp": 52}, "QP must be a number from -24 to 51"),
        ({"qp": float("nan")}, "QP must be"),
        ({"qp": True}, "QP must be"),
        ({"qp": "2_2"}, "QP must be"),
        ({"zeta": "2,5"}, "Zeta must be"),
        ({"qp": -1, "internal_bit_depth": 8}, "from 0 to 51 at 8 bits"),
        ({"candidates": 2.5}, "whole number"),
        ({"sao": 2}, "0 or 1"),
        ({"preset": "quick"}, "fast, medium or slow"),
        ({"frame_rate": "1/0"}, "FrameRate"),
        ({"profile": "main", "jnd": True}, "JND is an extension"),
        ({"profile": "hevc", "template": "only"}, "TemplateMatching is an extension"),
        ({"profile": "main", "internal_bit_depth": 10}, "allows 8 bits"),
        ({"profile": "main10", "chroma_format": 444}, "chroma format 444"),
        ({"max_cu_size": 32, "max_partition_depth": 4}, "at most 3"),
        ({"max_cu_size": 16, "max_tu_log2": 5}, "QuadtreeTULog2MaxSize"),
        ({"profile": "hevc", "min_tu_log2": 3}, "QuadtreeTULog2MinSize"),
        ({"l_min": 20, "l_max": 10}, "Lmax"),
        ({"scaling_list": 2}, "ScalingListFile"),
        ({"lossless": True, "bitrate": 3}, "lossless"),
        ({"lossless": True, "alpha_qp": 20}, "alpha-qp"),
    ],
)
def test_refusals(changes, words):
    with pytest.raises(SettingsError, match=words):
        Settings(**changes)


def test_settings_are_frozen():
    with pytest.raises(dataclasses.FrozenInstanceError):
        Settings().qp = 3


def test_no_two_settings_share_a_name():
    for name, spec in SPECS.items():
        assert {find_key(key)[1] for key in (name, spec.key, *spec.aliases)} == {name}
    assert not {find_key(key)[1] for key in (*hm_keys.IGNORED, *hm_keys.FIXED)} - {None}
    flags = [flag for spec in SPECS.values() for flag in spec.flags]
    assert len(flags) == len(set(flags))


def test_settings_need_no_numpy():
    code = "import sys, percodec; percodec.Settings(); sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_the_reference_page_is_current(root):
    assert (root / "docs/settings.md").read_text("utf-8") == reference.markdown(), "run make docs"
