"""Flags, their order, and mistakes in them."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import percodec
from percodec import Settings
from percodec.settings.table import SPECS


@pytest.fixture
def resolved(pcenc):
    def resolve(*arguments):
        result = pcenc(*arguments, "--write-config resolved.cfg")
        return Settings.from_config("resolved.cfg"), result.err

    return resolve


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ("-wdt 832 -hgt 480 -fr 30", {"source_width": 832, "source_height": 480, "frame_rate": 30}),
        ("-fs 2 -f 20 -cf 444 -d 10", {"frame_skip": 2, "frames": 20, "chroma_format": "444"}),
        ("-q22", {"qp": 22, "zeta": None}),
        ("-q -6", {"qp": -6}),
        ("--qp=22 --zeta 3", {"zeta": 3}),
        ("--Zeta=3 --QP 22", {"qp": 22, "zeta": None}),
        ("--SAO=0", {"sao": False}),
        ("--sao 0", {"sao": False}),
        ("--SAO=0 --SAO", {"sao": True}),
        ("--SAO auto --TransformSkip=1", {"sao": None, "transform_skip": True}),
        ("-c default --SAO=1 --Profile=native", {"sao": True, "trellis": True}),
        ("--LoopFilterDisable -q 3", {"deblock": False, "qp": 3}),
        ("--lossless --preset slow", {"lossless": True, "preset": "slow"}),
        ("--FEN --SearchRange 64 --GOPSize=1", {"template_range": 3}),
        ("--MaxCUSize=64 --MaxCUDepth=1", {"ctu_log2": 6, "min_cu_log2": 5}),
        ("-q 22 -c hevc", {"qp": 22, "profile": "hevc"}),
        ("-c hevc -c paper_ws", {"combiner": "ws", "native": True}),
        ("--Profile=main", {"distortion": "sse", "jnd": False}),
        ("-b out.hevc", {"native": False}),
        ("-b OUT.265 --Profile=main10", {"profile": "main10"}),
        ("-b out.hevc -c paper_wq", {"native": True}),
    ],
)
def test_flags(resolved, arguments, expected):
    settings, warnings = resolved(arguments)
    assert {name: getattr(settings, name) for name in expected} == expected
    assert not warnings


def test_no_flags_mean_the_default_config(resolved):
    assert resolved()[0] == resolved("-c default")[0] == Settings()


def test_an_hevc_name_means_hevc_perceptual(resolved):
    assert resolved("-b out.hevc")[0] == Settings.from_config("hevc_perceptual")


@pytest.mark.parametrize(
    ("arguments", "alike"),
    [
        ("-c default -c hevc", "-c hevc"),
        ("-c default -c paper_wq", "-c paper_wq"),
        ("-c hevc -c default", ""),
        ("-c default -q 22 --Profile=main", "--Profile=main -q 22"),
        ("-f 2 -c default -q 22 -c hevc_perceptual", "-c hevc_perceptual -f 2 -q 22"),
    ],
)
def test_the_default_config_gives_way_as_if_it_were_not_named(resolved, arguments, alike):
    assert resolved(arguments) == (resolved(alike)[0], "")


@pytest.mark.parametrize(("first", "last"), [("hevc_perceptual", "hevc"), ("paper_wq", "paper_anchor")])
def test_a_shipped_config_replaces_an_earlier_one_with_a_warning(resolved, first, last):
    settings, warnings = resolved("-c", first, "-c", last)
    with pytest.warns(UserWarning, match="replaces"):
        assert settings == Settings.from_config(last) == Settings.from_config(first, last)
    assert f"{last} replaces {first}" in warnings


def test_hm_configs_before_and_after_a_shipped_one(resolved):
    Path("hm.cfg").write_text("Profile : main\nGOPSize : 1\nQP : 37\nScalingList : 0\nFilterSearch : 1")
    Path("own.cfg").write_text("ScalingList : 0")
    assert resolved("-c hm.cfg -c hevc_perceptual") == (Settings.from_config("hevc_perceptual", qp=37), "")
    assert resolved("-c default -c hm.cfg") == resolved("-c hm.cfg")
    settings, warnings = resolved("-c hevc_perceptual -c hm.cfg")
    assert (settings.scaling_list, settings.distortion) == ("off", "curve")
    assert "overrides ScalingList of hevc_perceptual" in warnings
    assert resolved("-c hevc_perceptual -c own.cfg")[1] == ""


def test_arguments_apply_left_to_right_with_a_warning(resolved):
    Path("intra.cfg").write_text("QP : 37\n")
    settings, warnings = resolved("-q 22 -c intra.cfg")
    assert settings.qp == 37
    assert "intra.cfg, line 1: QP 37 overrides the earlier QP 22" in warnings
    assert resolved("-c intra.cfg -q 22") == (Settings(qp=22), "")
    assert "Zeta 2.5 overrides the earlier QP 22" in resolved("-q 22 -c paper_wq")[1]


def test_a_bare_switch_leaves_the_file_name_after_it(resolved, clip):
    settings, _ = resolved("--lossless clip.y4m")
    assert (settings.lossless, settings.input_file) == (True, "clip.y4m")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("", "name an input"),
        ("clip.y4m", "name the stream"),
        ("clip.y4m -o out.pcv", "use -b out.pcv"),
        ("clip.y4m -o rec.yuv", "-o names the reconstruction"),
        ("a.png b.png", "name it .pcv"),
        ("a.png b.png c.png", "too many"),
        ("clip.y4m out.webm", ".mkv"),
        ("clip.y4m o.pcv -q 52", "QP must be"),
        ("clip.y4m o.pcv -q", "-q needs a value"),
        ("clip.y4m o.pcv -q -f 3", "-q needs a value"),
        ("clip.y4m o.pcv -c hevc -q -1", "from 0 to 51 at 8 bits"),
        ("clip.y4m o.pcv --SAO 2", "SAO must be 0 or 1"),
        ("clip.y4m o.pcv --RDQO=1", "did you mean RDOQ"),
        ("clip.y4m o.pcv --thread 2", "--threads"),
        ("clip.y4m o.pcv -width 2", "-width"),
        ("clip.y4m o.pcv --threads x", "--threads"),
        ("clip.y4m o.pcv -c nothing", "no config file"),
        ("clip.y4m o.hevc --keyint 16 --GOPSize=8", "GOPSize"),
        ("clip.y4m o.pcv --Profile=main --JND", "extension"),
        ("clip.y4m o.pcv -c default --Trellis --Profile=main", "Trellis is an extension"),
        ("clip.y4m o.pcv -c paper_wq --Profile=main", "JND is an extension"),
        ("clip.y4m o.hevc --TemplateMatching=extra", "extension"),
        ("clip.y4m o.pcv --Distortion=nonesuch", "nonesuch"),
        ("clip.y4m o.pcv --plugin nothing.py", "nothing.py"),
        ("clip.y4m o.pcv -wdt 32", "is 32, but the header of clip.y4m says 64"),
        ("clip.y4m o.pcv -o clip.y4m", "same file"),
        ("clip.y4m o.pcv --json o.pcv", "same file"),
        ("clip.y4m o.pcv -o rec.png", "frame_%04d.png"),
        ("clip.y4m o.pcv --std-map map.jpg", ".png"),
    ],
)
def test_pcenc_mistakes(pcenc, clip, arguments, words):
    before = clip.read_bytes()
    pcenc(arguments, check=False).fails(2, words)
    assert os.listdir() == ["clip.y4m"] and clip.read_bytes() == before


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("", "name a stream"),
        ("a b c", "too many"),
        ("a.pcv b.y4m -d 7", "8 to 16"),
        ("--info a.pcv b.y4m", "--info"),
        ("a.pcv a.pcv", "same file"),
        ("a.pcv --keepgoing", "--keep-going"),
    ],
)
def test_pcdec_mistakes(pcdec, arguments, words):
    pcdec(arguments, check=False).fails(2, words)


def test_a_config_cannot_be_overwritten_by_an_output(pcenc, clip):
    Path("my.cfg").write_text("QP : 30")
    pcenc("-c my.cfg clip.y4m my.cfg", check=False).fails(2, "same file")


def test_help_shows_what_most_people_need(pcenc):
    text = pcenc("--help").out
    flags = re.findall(r"^  (?:-\w+, )?(--[\w-]+)", text, re.M)
    assert len(flags) == 35 and len(text.splitlines()) < 90
    assert {"--qp", "--preset", "--keyint", "--config", "--help-all"} <= set(flags)
    assert "pcenc holiday.mov holiday.mp4" in text
    everything = pcenc("--help-all").out
    assert [flag for flag in flags if flag not in everything] == []


def test_help_and_version(pcenc, pcdec):
    text = pcenc("--help-all").out
    assert [spec.key for spec in SPECS.values() if f"--{spec.key}" not in text] == []
    assert "--keep-going" in pcdec("-h").out
    assert percodec.__version__ in pcenc("--version").out
    assert percodec.__version__ in pcdec("--version").out


@pytest.mark.parametrize("name", ["pcenc", "pcdec"])
@pytest.mark.parametrize("argument", ["--help", "--help-all", "--QP=99"])
def test_help_and_mistakes_need_no_numpy(name, argument):
    code = (
        f"import sys; from percodec.cli import running, {name}; running.run({name}.{name}, [{argument!r}]); "
        "sys.exit('numpy' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True).returncode == 0


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("pcenc -c paper_w", ["plain,paper_wq", "plain,paper_wq_inter", "plain,paper_ws"]),
        ("pcenc -q 3 --Comb", ["plain,--Combiner"]),
        ("pcenc --preset s", ["plain,slow"]),
        ("pcenc -i cl", ["file,cl"]),
        ("pcdec --keep", ["plain,--keep-going"]),
        ("pcdec cl", ["file,cl"]),
        ("pcbench r", ["plain,report", "plain,run"]),
        ("pcbench run --swe", ["plain,--sweep"]),
    ],
)
def test_shell_completion(installed, line, expected):
    name = line.split()[0]
    asks = {
        f"_{name.upper()}_COMPLETE": "bash_complete",
        "COMP_WORDS": line,
        "COMP_CWORD": str(line.count(" ")),
    }
    done = subprocess.run([installed[name]], env=os.environ | asks, capture_output=True, text=True)
    assert done.stdout.split() == expected
