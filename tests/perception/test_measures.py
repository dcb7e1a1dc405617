"""Measures inside the encoder, and the one quality axis."""

import re
import subprocess

import numpy as np
import pytest
from skimage import data

import percodec
from percodec.jit import I16, Ptr, kernel
from percodec.media import from_array
from percodec.perception.measures import Measure
from percodec.pipeline.encoding import Encoder, Extras


def code(plane, config, bit_depth=None, **settings):
    """The stream and its reconstruction."""
    chosen = percodec.Settings.from_config(config, **settings)
    encoder = Encoder([from_array(plane, bit_depth=bit_depth)], chosen, 1)
    (frame,) = encoder.frames(Extras(reconstruction=True))
    return frame.data + encoder.finish(), frame.reconstruction.planes[0]


@pytest.fixture(scope="module")
def photograph():
    return np.ascontiguousarray(data.camera()[64:320, 128:384])


@pytest.mark.parametrize("config", ["texture_ssim", "texture_stsim"])
@pytest.mark.parametrize("changes", [{}, {"distortion": "sse"}, {"rough_distortion": "satd"}])
@pytest.mark.parametrize("depth", [8, 10])
def test_ffmpeg_decodes_each_experiment_exactly(pair, ffmpeg_exe, config, changes, depth):
    plane = pair(72, 88, depth)[0].astype(np.uint8 if depth == 8 else np.uint16)
    stream, expected = code(plane, config, depth, qp=40, **changes)
    layout = "gray" if depth == 8 else "gray10le"
    command = [ffmpeg_exe, "-v", "error", "-f", "hevc", "-i", "-", "-f", "rawvideo", "-pix_fmt", layout, "-"]
    samples = subprocess.run(command, input=stream, capture_output=True, check=True).stdout
    assert samples == expected.astype(expected.dtype.newbyteorder("<")).tobytes()
    assert stream != code(plane, "hevc", depth, qp=40)[0]


@pytest.mark.parametrize(("config", "measure"), [("texture_ssim", "ssim"), ("texture_stsim", "stsim")])
def test_a_measure_raises_its_own_score_at_a_coarse_qp(gravel, config, measure):
    plane, score = gravel[:128, :128], getattr(percodec, measure)
    assert score(plane, code(plane, config, qp=51)[1]) > score(plane, code(plane, "hevc", qp=51)[1]) + 0.02


@pytest.mark.parametrize("config", ["texture_ssim", "texture_stsim"])
def test_the_fitted_lambda_gives_hevcs_size_and_leaves_rdoq_alone(photograph, config):
    plain, plain_samples = code(photograph, "hevc", qp=37)
    fitted, samples = code(photograph, config, qp=37, lambda_scale="auto")
    assert len(fitted) == pytest.approx(len(plain), rel=0.12)
    assert len(code(photograph, config, qp=37)[0]) > 1.2 * len(plain)
    assert np.var(samples - 1.0 * photograph) < 2 * np.var(plain_samples - 1.0 * photograph)


@pytest.mark.parametrize("qp", [22, 32, 42])
@pytest.mark.parametrize("distance", [534, 1200])
def test_one_qp_gives_one_size_with_the_jnd_quantiser(photograph, qp, distance):
    stream, _ = code(photograph, "paper_wq", qp=qp, viewing_distance=distance, template="off")
    assert 0.75 < len(stream) / len(code(photograph, "paper_anchor", qp=qp)[0]) < 1.33


def test_the_example_in_the_docs(root, tmp_path, gravel):
    page = (root / "docs" / "extending.md").read_text("utf-8")
    plugin, use = re.findall(r"```python\n(.*?)```", page, re.DOTALL)[:2]
    (tmp_path / "energy.py").write_text(plugin, "utf-8")
    plane = gravel[:128, :128]
    scope = {"picture": plane}
    exec(use.replace('"energy.py"', repr(str(tmp_path / "energy.py"))), scope)

    def lost_contrast(stream):
        spreads = (p.reshape(16, 8, 16, 8).std((1, 3)) for p in (plane, percodec.decode(stream)))
        return np.abs(np.subtract(*spreads)).mean()

    assert lost_contrast(scope["stream"]) < 0.85 * lost_contrast(percodec.encode(plane, "hevc", qp=40))


def plain(source: Ptr[I16], other: Ptr[I16], size: int, bit_depth: int) -> float:
    return abs(source[0] - other[0]) / 255


def whole(source: Ptr[I16], other: Ptr[I16], size: int, bit_depth: int) -> int:
    return abs(source[0] - other[0])


@pytest.mark.parametrize(
    ("functions", "words"),
    [
        ({"compare": plain}, "compare function of the measure 'mine' is no kernel; put @kernel"),
        ({"weigh": plain}, "weigh function of the measure 'mine' is no kernel"),
        ({"compare": kernel(whole)}, "bit_depth: int) -> float"),
        ({"compare": kernel(lambda source, other, size, bit_depth: 0.0)}, "(source: Ptr[I16], other"),
        ({"weigh": kernel(plain)}, "(steps: Ptr[F32], vision"),
        ({"curve": kernel(plain)}, "plain Python function"),
        ({"curve": np.ones((4, 4))}, "plain Python function"),
    ],
)
def test_a_function_of_the_wrong_kind_is_refused_by_name(functions, words):
    with pytest.raises(percodec.SettingsError, match=re.escape(words)):
        Measure(name="mine", **functions)
