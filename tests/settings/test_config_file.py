from contextlib import suppress

import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from percodec.errors import SettingsError
from percodec.settings import Settings, hm_keys
from percodec.settings.config_file import MAX_CONFIG_BYTES, parse_config, shipped_names
from percodec.settings.gop_table import GopRow
from percodec.settings.reference import config_text
from percodec.settings.resolve import Choices
from percodec.settings.table import SPECS


def load(data):
    data = data.encode() if isinstance(data, str) else data
    return Settings.from_choices(Choices().apply(parse_config(data, "my.cfg")))


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "latin-1"]
)
def test_encodings(encoding, newline):
    text = f"QP : 27 # qualité{newline}{newline}InputFile : café.yuv"
    assert load(text.encode(encoding)) == Settings(qp=27, input_file="café.yuv")


@pytest.mark.parametrize(
    ("line", "path"),
    [
        (r"InputFile : C:\my clips\a.yuv   # comment", r"C:\my clips\a.yuv"),
        ("inputfile=take#2.yuv", "take#2.yuv"),
        ("INPUTFILE\t:\ta=b:c.yuv\t#x", "a=b:c.yuv"),
        ('InputFile = "take #2.yuv" # "x"', "take #2.yuv"),
        ("InputFile : 'a b.yuv'", "a b.yuv"),
        ("InputFile : \u201ca b.yuv\u201d", "a b.yuv"),
        ("InputFile : it's.yuv", "it's.yuv"),
        ("InputFile :  # nothing", None),
    ],
)
def test_values_keep_their_text(line, path):
    assert load(line).input_file == path


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("\nQP : 3\nMaxCUWdth : 3", "my.cfg, line 3: unknown setting 'MaxCUWdth'; did you mean MaxCUWidth"),
        ("QP 32", "line 1: expected 'Key : value'"),
        ("QP :", "line 1: QP must be"),
        ("QP : 32#33", "line 1: QP must be"),
        ('InputFile : "a.yuv', "closing quote"),
        ("IntraPeriod : 32\nGOPSize : 8", "GOPSize is 8, but the GOP table has no Frame1"),
        ("NumTileRowsMinus1 : 1", "NumTileRowsMinus1 must be 0.*tiles"),
        ("PCMEnabledFlag : true", "PCMEnabledFlag must be 0"),
        ("MaxCUWidth : 64\nMaxCUHeight : 32", "square"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not a text file"),
        pytest.param(b"#" * (MAX_CONFIG_BYTES + 1), "too large", id="large"),
    ],
)
def test_refusals(text, words):
    with pytest.raises(SettingsError, match=words):
        load(text)


def test_a_stray_byte_spoils_no_other_line_and_a_guess_is_told():
    choices = Choices().apply(parse_config(b"# \xe9\nInputFile : caf\xc3\xa9\nQP : 3 # \xb5", "my.cfg"))
    assert (choices.values["input_file"], choices.warnings) == ("café", [])
    (warning,) = Choices().apply(parse_config("InputFile : клип".encode("cp1251"), "my.cfg")).warnings
    assert "line 1: the text is not UTF-8" in warning


def test_search_range_is_not_the_template_range():
    assert load("SearchRange : 5") == Settings(search_range=5)


def test_finding_configs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "hevc").mkdir()
    assert Settings.from_config("hevc") == Settings.from_config("hevc.cfg") == Settings(profile="hevc")
    (tmp_path / "hevc.cfg").write_text("QP : 7")
    assert Settings.from_config("hevc.cfg").qp == 7
    with pytest.raises(SettingsError, match=r"no config file 'hvec'.*paper_wq"):
        Settings.from_config("hvec")
    with pytest.raises(SettingsError, match="cannot read"):
        Settings.from_config(tmp_path)


@pytest.mark.parametrize(
    ("name", "profile", "depth"),
    [("hm16_intra_main", "main", 8), ("hm16_intra_main10", "main10", 10), ("hm6_intra_main", "hevc", 8)],
)
def test_stock_intra_configs_are_plain_hevc(shared_data, name, profile, depth):
    s = Settings.from_config(shared_data / f"hm-configs/{name}.cfg")
    assert (s.keyint, s.gop_rows) == (1, ())
    assert s == Settings(
        **{unused: getattr(s, unused) for unused in ("gop_table", "refresh_type", "amp")},
        profile=profile,
        internal_bit_depth=depth,
        max_partition_depth=4,
        wavefronts=False,
        bitstream_file="str.bin",
        recon_file="rec.yuv",
        scaling_list_file="scaling_list.txt",
    )


@pytest.mark.parametrize("era", ["hm6", "hm16"])
def test_stock_sequence_configs(shared_data, era):
    s = Settings.from_config(shared_data / f"hm-configs/{era}_BasketballPass.cfg")
    assert (s.source_width, s.source_height, s.frame_rate, s.frames, s.native) == (416, 240, 50, 500, True)


def test_stock_random_access_config_gives_its_gop(shared_data):
    s = Settings.from_config(shared_data / "hm-configs/hm16_randomaccess_main.cfg")
    assert (s.profile, s.keyint, s.refresh_type) == ("main", 32, 1)
    assert [row.order for row in s.gop_rows] == [8, 4, 2, 1, 3, 6, 5, 7]
    assert s.gop_rows[2] == GopRow("B", 2, 3, 0.3536, 0, 0, 2, 2, (-2, -6, 2, 6))


def test_an_hm_config_with_no_profile_takes_extensions():
    s = load("GOPSize : 1\nTemplateMatching : extra")
    assert (s.native, s.jnd, s.distortion, s.ctu_log2) == (True, False, "sse", 6)


@pytest.mark.parametrize("name", shipped_names())
@pytest.mark.parametrize("changes", [{}, {"qp": 27.123456789}, {"bitrate": "2M", "frame_rate": 29.97}])
def test_written_configs_read_back(name, changes):
    s = Settings.from_config(name, **changes)
    assert load(config_text(s)) == s


@given(st.text(st.characters(categories=["L", "N", "P", "S", "Zs"]), min_size=1))
def test_written_paths_read_back(path):
    assume(not ('"' in path and "'" in path))
    assert load(config_text(Settings(input_file=path))).input_file == path


@given(st.binary(max_size=200))
def test_any_bytes_give_settings_or_a_settings_error(data):
    try:
        assert isinstance(load(data), Settings)
    except SettingsError as error:
        assert str(error).startswith("my.cfg") and "\n" not in str(error)


KEYS = [key for spec in SPECS.values() for key in (spec.key, *spec.aliases)] + list(hm_keys.FIXED)
VALUES = st.one_of(
    st.integers(0, 5).map(str),
    st.integers().map(str),
    st.floats().map(str),
    st.sampled_from(["", "auto", "true", "main", "1/0", "1e99", "32", "444", "1k"]),
    st.text("0123456789.-/ke #:", max_size=8),
)


@given(st.lists(st.tuples(st.sampled_from(KEYS), VALUES), max_size=40))
def test_whatever_is_accepted_is_written_and_read_back_alike(lines):
    accepted = ""
    for key, value in lines:
        with suppress(SettingsError):
            load(f"{accepted}{key} : {value}\n")
            accepted += f"{key} : {value}\n"
    assert load(config_text(load(accepted))) == load(accepted)


def test_python_is_told_of_a_guessed_code_page(tmp_path):
    (tmp_path / "my.cfg").write_bytes("InputFile : клип".encode("cp1251"))
    with pytest.warns(UserWarning, match="line 1: the text is not UTF-8"):
        Settings.from_config(tmp_path / "my.cfg")
