"""pcbench codes what pcenc does."""

from fractions import Fraction

import numpy as np
import pytest
from percodec.cli import pcenc, running
from PIL import Image
from skimage import data

import percodec
from percodec import study
from percodec.study.store import Store


@pytest.fixture
def animation(tmp_path):
    """It has uneven durations, and a soft alpha plane that hides some colours."""
    soft = np.clip(data.camera()[100:148, 200:264].astype(int) * 2 - 60, 0, 255).astype(np.uint8)
    frames = [
        Image.fromarray(np.dstack([data.astronaut()[70:118, x : x + 64], soft])) for x in (180, 183, 186)
    ]
    frames[0].save(tmp_path / "in.png", save_all=True, append_images=frames[1:], duration=[40, 200, 40])
    return tmp_path / "in.png"


@pytest.mark.parametrize(
    ("config", "settings"),
    [("default", {"alpha_qp": 30}), ("hevc_perceptual", {}), ("hevc_perceptual", {"container": "heif"})],
)
def test_a_study_stores_the_stream_that_pcenc_writes(tmp_path, animation, config, settings):
    count = 1 if "container" in settings else 3
    variant = study.variant(config, preset="fast", **settings)
    points = study.grid([study.clip(animation, frames=count)], [variant], [32])
    (row,) = study.run(points, tmp_path / "study", metrics=["psnr"], in_process=True)
    flags = [f"--{key.replace('_', '')}={value}" for key, value in settings.items()]
    words = ["-c", config, "-q", "32", "--preset", "fast", "-f", str(count), *flags]
    assert running.run(pcenc.pcenc, [*words, str(animation), str(tmp_path / "out.bin")]) == 0
    stored = Store(tmp_path / "study").stream(*row.runs)
    assert stored.read_bytes() == (tmp_path / "out.bin").read_bytes()
    if config == "default":
        assert list(percodec.decode_frames(stored.read_bytes()))[1].duration == Fraction(1, 5)
