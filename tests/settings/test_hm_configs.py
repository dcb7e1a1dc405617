"""The configs of current HM releases, and what a user is told when settings do not go together."""

import pytest

from percodec import Settings, SettingsError
from percodec.settings import blocks
from percodec.settings.config_file import shipped_names
from percodec.settings.gop_table import GopRow
from percodec.settings.table import SPECS

RANGE_TOOLS = "ImplicitResidualDPCM ResidualRotation GolombRiceParameterAdaptation CrossComponentPrediction"


@pytest.fixture
def load(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def read(text, *others, **changes):
        (tmp_path / "my.cfg").write_text(text)
        return Settings.from_config("my.cfg", *others, **changes)

    return read


def refusal(function, *arguments, **changes):
    with pytest.raises(SettingsError) as caught:
        function(*arguments, **changes)
    assert "\n" not in str(caught.value)
    return str(caught.value)


@pytest.mark.parametrize("tail", ["", "0", "1 -1 3 1 0 1", "2 -1"])
@pytest.mark.parametrize(
    ("columns", "added"),
    [("", ()), ("2 -3", (0, 0, 2, -3)), ("-6.5 0.25 2 -3", (-6.5, 0.25, 2, -3)), ("1 0 1 0", (1, 0, 1, 0))],
)
def test_rows_are_read_in_each_layout(load, columns, added, tail):
    s = load(f"IntraPeriod : -1\nFrame1: B 1 5 {columns} 1 1 -1 0 2 2 -1 -2 {tail}")
    assert s.gop_rows == (GopRow("B", 1, 5, 1.0, 1, -1, 0, 2, (-1, -2), *added),)


def test_a_fault_in_a_long_row_is_named_by_its_own_column(load):
    message = refusal(load, "IntraPeriod : -1\nFrame1: B 1 5 -6.5 0.25 13 0 1.0 0 0 0 1 1 -1 0")
    assert "Frame1's CbQPoffset must be" in message and "Also" not in message


def test_strengths_add_up_by_period_and_the_last_wins(load):
    text = "TemporalFilterStrengthFrame16 : 1.5\ntemporalfilterstrengthframe8 : 1\n"
    s = load(text, TemporalFilterStrengthFrame08="0.25")
    assert s.temporal_filter_strengths == ((8, 0.25), (16, 1.5))
    assert Settings(temporal_filter_strengths="16:1.5; 8:0.25").temporal_filter_strengths == (
        (8, 0.25),
        (16, 1.5),
    )
    for line in ("TemporalFilterStrengthFrame0 : 1", "TemporalFilterStrengthFrame8 : 0,95"):
        assert refusal(load, line).startswith(f"my.cfg, line 1: {line.split()[0]} needs")


def test_all_the_faults_of_a_config_are_told_at_once(load):
    lines = [
        "IntraPeriod : 8", "GOPSize : 2", "QP 32", "MaxCUWdth : 64", "SAO : 7", "ExtendedPrecision : 1",
        "CrossComponentPrediction : 1", "PCMEnabledFlag : 1", "Frame1: B 2 0 x 0 0 0 1 1 -2",
        "Frame2: B 1 0 1 0 0 9 1 1 -1", "Profile : main", "InternalBitDepth : 10",
    ]  # fmt: skip
    message = refusal(load, "\n".join(lines))
    expected = [
        "line 3: expected", "line 4: unknown setting 'MaxCUWdth'", "line 5: SAO must be",
        "lines 6, 7: ExtendedPrecision, CrossComponentPrediction must be 0", "line 8: PCMEnabledFlag",
        "Frame1's QPfactor", "Frame2's temporal_id", "Profile main allows 8 bits",
    ]  # fmt: skip
    assert [words for words in expected if words not in message] == []
    assert message.count("Also") == len(expected) - 1


def test_a_bad_value_brings_no_faults_of_its_default(load):
    assert "Also" not in refusal(load, "IntraPeriod : -1\nGOPSize : two\nFrame1: B 2 0 1 0 0 0 1 1 -2")


def test_a_file_of_prose_gets_a_short_answer(load):
    assert refusal(load, "a line of prose\n" * 500).endswith("there are 480 more faults")


def test_a_later_value_mends_a_key_that_cannot_be_honoured(load):
    assert load("ExtendedPrecision : 1\nQP : 5", ExtendedPrecision=0).qp == 5


def test_chroma_may_state_the_depth_of_luma(load):
    assert load("InputBitDepthC : 10\nInputBitDepth : 10\nInternalBitDepthC : 0").input_bit_depth == 10
    assert "one bit depth" in refusal(load, "InputBitDepthC : 8\nInputBitDepth : 10")


def test_stock_configs_of_hm_16_22_are_read_or_refused_with_every_cause(shared_data):
    paths = sorted((shared_data / "hm-configs/hm16.22").glob("*.cfg"))
    assert paths
    for path in paths:
        if "rext" in path.name:
            message = refusal(Settings.from_config, path)
            assert [key for key in RANGE_TOOLS.split() if key not in message] == [], path.name
        else:
            rows = 16 if "randomaccess" in path.name else 8 if "lowdelay" in path.name else 0
            assert len(Settings.from_config(path).gop_rows) == rows, path.name


@pytest.mark.parametrize("config", shipped_names())
def test_a_shipped_config_is_never_refused_over_a_size_that_the_user_did_not_set(config):
    tried = {"max_cu_size": (16, 32, 64), "max_partition_depth": (1, 2, 3, 4), "qp_group_depth": (0, 3)}
    for name in blocks.SIZES:
        for value in tried.get(name, (2, 3, 4, 5)):
            for make in (
                lambda **one: Settings.from_config(config, **one),
                Settings.from_config(config).replace,
            ):
                try:
                    assert getattr(make(**{name: value}), name) == value
                except SettingsError as error:
                    assert name != "max_cu_size"
                    assert all(SPECS[name].key in fault for fault in str(error).split("Also")), error


def test_the_limits_of_a_file_give_way_to_a_later_size_with_a_warning(load):
    text = "MaxCUSize : 64\nMaxPartitionDepth : 4\nQuadtreeTULog2MaxSize : 4\n"
    with pytest.warns(UserWarning, match="line 2: MaxPartitionDepth 4 does not fit.*MaxPartitionDepth is 2"):
        s = load(text, MaxCUSize=16)
    assert (s.ctu_log2, s.min_cu_log2, s.max_tu_log2) == (4, 3, 4)
    assert "MaxPartitionDepth is at most 2" in refusal(load, text + "MaxCUSize : 16")


@pytest.mark.parametrize(
    ("key", "remedy"),
    [
        ("cq", "use -q"),
        ("vbv_bufsize", "use --buffer-size"),
        ("ecu2x", "--help-all"),
        ("FastSerch", "FastSearch?"),
    ],
)
def test_an_unknown_key_gets_useful_advice(key, remedy):
    assert remedy in refusal(Settings.from_config, **{key: 1})
