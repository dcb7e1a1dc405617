"""Other encoders' inter streams decode exactly as in ffmpeg.

PERCODEC_SWEEP=100:600 tries other seeds. At about one in a hundred, x265 crashes or writes a wrong hash.
"""

import pytest
from bitstream.samples import ffmpeg, read
from decoding import others, rewriting

REAL = (
    "akiyo.kvazaar.qp_30.265", "akiyo.turing.qp_30.265", "dolbyVision-hdr.MOV", "heifconf_B010.265",
    "hm_open_gop.265", "hm_tiles_slices.265", "hm_weighted_pcm.265", "iphone_11s.messenger.704x1280.265",
    "multiview.mp4", "nvenc.265", "paris-ra-wpp.265",
)  # fmt: skip


@pytest.mark.parametrize("name", REAL)
def test_real_streams(ffmpeg_exe, shared_data, name):
    path = shared_data / "hevc" / name
    bare = path.suffix == ".265"
    data = path.read_bytes() if bare else ffmpeg(ffmpeg_exe, f"-i {path} -c:v copy -f hevc -").stdout
    others.assert_as_in_ffmpeg(ffmpeg_exe, data, threads=2)


@pytest.mark.parametrize("seed", others.seeds(15))
def test_x265(ffmpeg_exe, seed):
    others.assert_as_in_ffmpeg(ffmpeg_exe, others.draw_x265(ffmpeg_exe, seed), threads=1 + seed % 3)


@pytest.mark.parametrize("seed", others.seeds(7))
def test_kvazaar(ffmpeg_exe, seed):
    if not others.has_kvazaar(ffmpeg_exe):
        pytest.skip("this ffmpeg lacks libkvazaar; IMAGEIO_FFMPEG_EXE can name one that has it")
    others.assert_as_in_ffmpeg(ffmpeg_exe, others.draw_kvazaar(ffmpeg_exe, seed), threads=1 + seed % 3)


@pytest.mark.parametrize("seed", others.seeds(15))
def test_rewritten(ffmpeg_exe, seed):
    others.assert_as_in_ffmpeg(ffmpeg_exe, rewriting.rewritten(ffmpeg_exe, seed), threads=1 + seed % 3)


def _features(unit):
    sequence, coded = unit.sequence, unit.coded
    for segment in coded.segments:
        header, inside = segment.header, segment.address % sequence.ctu_grid[0]
        collocated = header.collocated and header.lists[header.collocated[0]][header.collocated[1]]
        found = {
            "long-term reference": set(coded.references) & set(coded.position.long_term),
            "long-term collocated": collocated in coded.position.long_term,
            "modified list": header.lists[0][:1] and header.lists[0][0] > coded.position.order,
            "cabac_init": header.cabac_init,
            "weights": header.weights,
            "hidden": not unit.shown,
            "merge level": sequence.inter.merge_log2 > 2,
            "constrained intra": sequence.constrained_intra,
            "inter scaling lists": sequence.scaling_lists.inter,
            "segment inside a row": segment.dependent and inside,
            "segment in wavefronts": segment.dependent and sequence.wavefronts,
            "segment in tiles": segment.dependent and sequence.tiles,
        }
        yield {name: bool(value) for name, value in found.items()}


def test_the_rewritten_streams_have_every_feature(ffmpeg_exe):
    units = [unit for seed in range(15) for unit in read(rewriting.rewritten(ffmpeg_exe, seed))]
    segments = [found for unit in units for found in _features(unit)]
    assert [name for name in segments[0] if not any(found[name] for found in segments)] == []
