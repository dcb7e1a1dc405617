import errno
import os
import stat
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from percodec.errors import MediaError, SettingsError
from percodec.media import check_distinct, convert, open_output, open_sink, to_array
from percodec.media.output import remove_drafts
from percodec.picture import Chroma

posix = pytest.mark.skipif(os.name != "posix", reason="needs FIFOs, links and permissions")


def write(path, *pictures, warn=pytest.fail):
    with open_sink(path, pictures[0].format, warn=warn) as sink:
        for picture in pictures:
            sink.write(picture)


@pytest.fixture
def older(tmp_path):
    (tmp_path / "out").write_bytes(b"older")
    return tmp_path / "out"


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_a_file_appears_only_when_committed(older):
    with open_output(older) as output:
        output.write(b"new" * 9999)
        assert older.read_bytes() == b"older"
    assert contents(older.parent) == {"out": b"new" * 9999} and output.size == 3 * 9999


def test_an_interrupt_leaves_the_older_file(older):
    with pytest.raises(KeyboardInterrupt), open_output(older) as output:
        output.write(b"new")
        raise KeyboardInterrupt
    assert contents(older.parent) == {"out": b"older"}


def test_an_error_after_a_commit_keeps_the_whole_frames(older, noise, samples):
    with pytest.raises(MediaError), open_sink(older, noise().format) as sink:
        sink.write(noise())
        sink.commit()
        raise MediaError("cut")
    assert contents(older.parent) == {"out": samples(noise())}


def test_a_sink_without_pictures_leaves_nothing(older, noise):
    with open_sink(older, noise().format):
        pass
    assert contents(older.parent) == {"out": b"older"}


def test_a_disk_that_is_full_at_the_commit(older, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(MediaError, match="free some space"), open_output(older) as output:
        output.write(b"new")
    assert contents(older.parent) == {"out": b"older"}


@posix
def test_a_failed_write_cannot_be_committed(older):
    import resource

    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    output = open_output(older)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1 << 20, limits[1]))
    try:
        with pytest.raises(MediaError, match="cannot write"):
            output.write(bytes(4 << 20))
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    output.commit()
    assert contents(older.parent) == {"out": b"older"}


def test_bad_paths_fail_at_once(tmp_path, noise):
    for path in (tmp_path, tmp_path / "absent" / "a", f"{tmp_path}/new/", tmp_path / "absent" / "%d.png"):
        with pytest.raises(MediaError, match="cannot write"):
            open_sink(path, noise().format)
    with pytest.raises(SettingsError, match=r"\.jpg"):
        open_sink(tmp_path / "a.JPG", noise().format)
    assert contents(tmp_path) == {}


@posix
def test_links_and_permissions_survive(older):
    older.chmod(0o640)
    link = older.with_name("link")
    link.symlink_to(older)
    with open_output(link) as output:
        output.write(b"new")
    assert link.is_symlink() and older.read_bytes() == b"new" and stat.S_IMODE(older.stat().st_mode) == 0o640


@posix
def test_a_fifo_is_written_in_place_and_can_be_read(tmp_path, noise, samples, read):
    fifo = tmp_path / "pipe.y4m"
    os.mkfifo(fifo)
    pictures = [noise(400, 300, seed) for seed in range(3)]
    writer = threading.Thread(target=write, args=(fifo, *pictures), daemon=True)
    writer.start()
    assert samples(*read(fifo, skip=1)) == samples(*pictures[1:])
    writer.join()
    assert fifo.is_fifo() and os.listdir(tmp_path) == ["pipe.y4m"]


@posix
def test_a_closed_pipe(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    reader = os.open(tmp_path / "pipe", os.O_RDONLY | os.O_NONBLOCK)
    with pytest.raises(MediaError, match="stopped early"), open_output(tmp_path / "pipe") as output:
        os.close(reader)
        output.write(b"data")


def test_the_null_device(noise, monkeypatch):
    monkeypatch.setattr(os, "replace", lambda *_: pytest.fail("a device was renamed over"))
    write(os.devnull, noise(alpha=True))
    assert stat.S_ISCHR(os.stat(os.devnull).st_mode)
    check_distinct([os.devnull], [os.devnull, os.devnull])


def test_standard_output_gets_y4m(noise, samples, capsysbinary):
    write("-", noise())
    header = b"YUV4MPEG2 W16 H12 F25:1 Ip A0:0 C420mpeg2\nFRAME\n"
    assert capsysbinary.readouterr().out == header + samples(noise())


@posix
def test_outputs_that_would_overwrite_an_input(older, monkeypatch):
    monkeypatch.chdir(older.parent)
    os.symlink("out", "soft")
    os.link("out", "hard")
    os.link("out", "f007.png")
    for name in (older, "./out", "soft", "hard", "f%03d.png"):
        with pytest.raises(SettingsError, match="the output out is the same file"):
            check_distinct([name], ["out"])
        with pytest.raises(SettingsError, match="same file as the input out"):
            check_distinct(["out"], [None, name])
    for outputs in (["new", "./new"], ["-", "/dev/stdout"]):
        with pytest.raises(SettingsError, match="same file as the output"):
            check_distinct([], outputs)
    check_distinct(["out"], ["new", "g%03d.png"])
    check_distinct(["-"], ["-", "new"])


def test_any_name_in_a_c_locale(root, tmp_path, noise, samples):
    source, target = tmp_path / "é 空.y4m", tmp_path / ("ü " + "n" * 240 + ".yuv")
    write(source, noise())
    code = (
        "import sys; from percodec.media import *\n"
        "with open_source(sys.argv[1]) as s, open_sink(sys.argv[2], s.format) as out: out.write(*s)"
    )
    plain = {**os.environ, "LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    subprocess.run([sys.executable, "-c", code, source, target], cwd=root, env=plain, check=True)
    assert target.read_bytes() == samples(noise())


def test_frames_are_never_dropped(tmp_path, noise):
    pictures = [noise(seed=seed) for seed in range(2)]
    with pytest.raises(SettingsError, match="frame_%04d"):
        write(tmp_path / "a.png", *pictures)
    with pytest.raises(SettingsError, match="frame_%04d"):
        open_sink(tmp_path / "a.png", noise().format, count=2)
    write(tmp_path / "f_%04d.png", *pictures)
    assert sorted(contents(tmp_path)) == ["f_0001.png", "f_0002.png"]
    assert np.array_equal(Image.open(tmp_path / "f_0002.png"), to_array(pictures[1]))


@pytest.mark.parametrize(
    ("name", "written"),
    [
        *[
            (name, name)
            for name in ("my%20dog.png", "100%done.png", "a%2db.png", "a%5b1%5d.png", "a%20d.png")
        ],
        ("f%d.png", "f1.png"),
        ("f%3d_a.png", "f001_a.png"),
        ("f%04dx.png", "f0001x.png"),
        ("100%%_%d.png", "100%_1.png"),
    ],
)
def test_one_picture_is_numbered_only_by_a_clear_field(name, written, tmp_path, noise):
    write(tmp_path / name, noise())
    assert os.listdir(tmp_path) == [written]
    assert np.array_equal(Image.open(tmp_path / written), to_array(noise()))


def test_several_pictures_are_numbered_by_a_doubtful_field_too(tmp_path, noise):
    pictures, warnings = [noise(seed=seed) for seed in range(3)], []
    write(tmp_path / "%dth.png", *pictures, warn=warnings.append)
    assert len(os.listdir(tmp_path)) == 3 and len(warnings) == 1 and "1th.png" in warnings[0]
    for number, picture in enumerate(pictures, 1):
        assert np.array_equal(Image.open(tmp_path / f"{number}th.png"), to_array(picture))


@pytest.mark.parametrize("name", ["a.yuv", "a.y4m"])
def test_alpha_is_never_dropped_silently(name, tmp_path, noise):
    warnings = []
    write(tmp_path / name, noise(alpha=True), warn=warnings.append)
    assert len(warnings) == 1 and "alpha" in warnings[0]


@pytest.mark.parametrize("fields", [{"rgb": True}, {"rgb": True, "alpha": True}, {"matrix": 0}])
def test_ffmpeg_shows_rgb_in_y4m_rightly(fields, tmp_path, noise, ffmpeg):
    picture = noise(chroma=Chroma.YUV444, full_range=True, **fields)
    write(tmp_path / "a.y4m", picture)
    ffmpeg("-i", tmp_path / "a.y4m", "-sws_flags", "accurate_rnd+full_chroma_int", tmp_path / "a.png")
    assert np.abs(np.asarray(Image.open(tmp_path / "a.png"), int) - to_array(picture)).max() <= 2


def test_a_depth_that_y4m_lacks_is_widened(tmp_path, noise, read, samples):
    picture = noise(bit_depth=11)
    write(tmp_path / "a.y4m", picture)
    (back,) = read(tmp_path / "a.y4m")
    assert back.format.bit_depth == 12 and samples(convert(back, picture.format)) == samples(picture)


def test_a_change_of_size(tmp_path, noise, samples):
    warnings = []
    write(tmp_path / "a.yuv", noise(), noise(8, 8), warn=warnings.append)
    assert (tmp_path / "a.yuv").read_bytes() == samples(noise(), noise(8, 8)) and "8x8" in warnings[0]
    with pytest.raises(MediaError, match="cannot change size"):
        write(tmp_path / "a.y4m", noise(), noise(8, 8))
    assert os.listdir(tmp_path) == ["a.yuv"]


def test_only_the_draft_of_a_dead_process_is_removed(tmp_path):
    with open_output(tmp_path / "a.pcv") as live:
        live.write(b"whole")
        dead = Path(live.draft.removesuffix(".part") + "0.part")
        dead.write_bytes(b"half")
        remove_drafts(tmp_path / "a.pcv")
        assert not dead.exists()
    assert (tmp_path / "a.pcv").read_bytes() == b"whole"
