"""PngSuite and real clips, through both commands."""

from pathlib import Path

import numpy as np
import png

from percodec.media import to_array
from percodec.media.source import open_source


def rgba(path):
    """As pypng reads it, from 0 to 1."""
    width, height, rows, info = png.Reader(bytes=Path(path).read_bytes()).asRGBA()
    return np.array(list(rows)).reshape(height, width, 4) / (2 ** info["bitdepth"] - 1)


def samples(path):
    with open_source(path) as source:
        return to_array(next(iter(source)))


def test_pngsuite_is_exact_with_lossless_and_close_without(pcenc, pcdec, shared_data):
    """tests/media/test_stills.py holds `samples` to a plain reader."""
    paths = sorted((shared_data / "pngsuite").glob("*.png"))
    assert len(paths) > 150
    for path in paths:
        pcenc(path, "exact.pcv --lossless --quiet")
        pcdec("exact.pcv exact.png")
        assert np.array_equal(samples("exact.png"), samples(path)), path.name
        pcenc(path, "lossy.pcv -q 16 --quiet")
        pcdec("lossy.pcv lossy.png")
        error, visible = rgba("lossy.png") - rgba("exact.png"), rgba("exact.png")[..., 3] > 0
        assert not error[..., 3].any() and np.abs(error[visible, :3]).mean() < 0.03, path.name


def test_every_clip_decodes_to_its_reconstruction(pcenc, pcdec, shared_data):
    paths = sorted((shared_data / "clips").iterdir())
    assert paths
    for path in paths:
        pcenc(path, "out.pcv -f 1 --preset fast -o rec.y4m --quiet")
        pcdec("out.pcv dec.y4m")
        assert Path("dec.y4m").read_bytes() == Path("rec.y4m").read_bytes(), path.name
