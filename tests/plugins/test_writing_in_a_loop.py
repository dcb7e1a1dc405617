"""imageio's `write`, called frame by frame, gives the stream that `encode_frames` does."""

import io
import os
import subprocess
import sys
import threading
import tracemalloc

import imageio.v2 as iio2
import imageio.v3 as iio
import numpy as np
import pytest

import percodec
import percodec.plugins

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(scope="module")
def frames(root):
    photo = iio.imread(root / "docs/sample/coffee.png")
    return [photo[100:132, 100 + time :][:, :48] for time in range(70)]  # more than the lookahead holds


@pytest.fixture
def path(tmp_path):
    return tmp_path / "clip.pcv"


def coded(frames, /, **options):
    return b"".join(percodec.encode_frames(frames, **options))


@pytest.mark.parametrize(
    ("count", "options"),
    [
        (1, {}),
        (9, {}),
        (70, {"preset": "fast"}),
        (5, {"lossless": True}),
        (9, {"preset": "fast", "frame_skip": 1, "frames": 3}),
        (3, {"preset": "fast", "target_size": 1000}),
    ],
)
def test_it_is_the_same_stream_from_one_buffer(frames, path, count, options):
    buffer = np.empty_like(frames[0])
    with iio.imopen(path, "w") as file:
        for frame in frames[:count]:
            buffer[:] = frame
            file.write(buffer, **options)
    assert path.read_bytes() == coded(frames[:count], **options)
    assert not any(thread.name == "percodec" for thread in threading.enumerate())


def test_so_is_that_of_the_older_interface_and_of_an_open_file(frames, path):
    with iio2.get_writer(path) as writer:
        for frame in frames[:3]:
            writer.append_data(frame)
    with iio.imopen(memory := io.BytesIO(), "w", plugin="percodec") as file:
        file.write(frames[:2])
        file.write(frames[2])
    assert path.read_bytes() == memory.getvalue() == coded(frames[:3])


def test_each_frame_may_have_its_own_duration(frames, path):
    buffer = np.empty_like(frames[0])
    for durations in ([40, 40, 40], [40], [40, 100, 70]):
        with iio.imopen(path, "w") as file:
            for frame, duration in zip(frames, durations, strict=False):
                buffer[:] = frame
                file.write(buffer, duration=duration, loop=2, lossless=True)
        assert np.array_equal(iio.imread(path, index=...), frames[: len(durations)])
        assert [iio.immeta(path, index=index)["duration"] for index in range(len(durations))] == durations
        assert iio.immeta(path).get("loop") == (2 if durations[1:] else None)


def test_another_size_or_option_starts_another_stream(frames, path):
    small = [frame[:16] for frame in frames[:2]]
    with iio.imopen(path, "w") as file:
        for some, qp in ((frames[:2], 30), (frames[:2], 40), (small, 40)):
            for frame in some:
                file.write(frame, qp=qp)
    assert path.read_bytes() == coded(frames[:2], qp=30) + coded(frames[:2], qp=40) + coded(small, qp=40)


def test_a_mistake_is_raised_by_its_own_call_and_costs_no_other_frame(frames, path):
    with pytest.raises(KeyboardInterrupt), iio.imopen(path, "w") as file:
        file.write(frames[0])
        with pytest.raises(percodec.MediaError, match="float"):
            file.write(frames[1] / 2)
        file.write(frames[1])
        with pytest.raises(percodec.SettingsError, match="QP"):
            file.write(frames[2], qp=99)
        file.write(frames[2])
        raise KeyboardInterrupt
    assert path.read_bytes() == coded(frames[:2]) + coded(frames[2:3])


def test_a_call_that_fails_late_leaves_an_older_file(frames, path):
    path.write_bytes(b"older")
    with pytest.raises(percodec.MediaError):
        iio.imwrite(path, [*frames[:3], frames[3][:16]])
    with pytest.raises(percodec.MediaError, match="no picture"):
        iio.imwrite(path, [])
    assert path.read_bytes() == b"older"


def test_a_file_that_is_never_closed_is_written_at_exit(path):
    code = (
        "import sys, numpy, imageio.v3, percodec.plugins; file = imageio.v3.imopen(sys.argv[1], 'w')\n"
        "for level in range(3): file.write(numpy.full((16, 16), level, 'u1'), lossless=True)"
    )
    result = subprocess.run([sys.executable, "-c", code, path], capture_output=True, timeout=300)
    assert (result.returncode, result.stderr) == (0, b"")
    assert iio.imread(path)[:, 0, 0].tolist() == [0, 1, 2]


@pytest.mark.skipif(not hasattr(os, "fork"), reason="forks")
def test_a_forked_child_does_not_write_its_parents_file(path):
    code = (
        "import multiprocessing, os, sys, numpy, imageio.v3, percodec.plugins\n"
        "with imageio.v3.imopen(sys.argv[1], 'w') as file:\n"
        "    for side in (8, 16): file.write(numpy.zeros((side, side), 'u1'), lossless=True)\n"
        "    child = multiprocessing.get_context('fork').Process(); child.start(); child.join()\n"
        "    assert not os.path.exists(sys.argv[1])"
    )
    subprocess.run([sys.executable, "-c", code, path], check=True, timeout=300)
    assert [len(frame) for frame in iio.imiter(path)] == [8, 16]


def test_memory_does_not_grow_with_the_frames(path):
    frame, held = np.zeros((256, 256), np.uint8), []
    options = {"config": "hevc", "preset": "fast", "keyint": 1, "threads": 1}
    with iio.imopen(path, "w") as file:
        file.write([frame] * 10, **options)
        tracemalloc.start()
        try:
            for _ in range(40):
                file.write(frame.copy(), **options)
                held.append(tracemalloc.get_traced_memory()[0])
        finally:
            tracemalloc.stop()
    assert min(held[30:]) - min(held[10:20]) < 8 * frame.nbytes  # 20 frames lie between
