"""pcdec --play, with the real players on outputs that need no screen."""

import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from playback import beeps, pictures

NAME = "-$(touch x) ${path} ;.pcv"


@pytest.fixture
def watch(pcenc, ff, installed, folder):
    """Plays a turned HDR movie with wide pixels, where the path has only one player."""
    ff(f"{pictures(1)} {beeps(1)} -vf setsar=2 -pix_fmt yuv420p10le -c:v libx264 -c:a aac flat.mp4")
    ff("-display_rotation 90 -i flat.mp4 -c copy in.mp4")
    pcenc("--preset fast in.mp4 kept.pcv --transfer smpte2084 --colorprim bt2020 --max-cll 900,300")
    Path("kept.pcv").rename(NAME)
    Path("bin").mkdir()

    def run(player, *arguments, **variables):
        if player and not shutil.which(player):
            pytest.skip(f"{player} is not installed")
        if player:
            Path("bin", player).symlink_to(shutil.which(player))
        with pytest.MonkeyPatch.context() as patch:
            for name, value in (variables | {"PATH": str(folder / "bin")}).items():
                patch.setenv(name, value)
            command = [installed["pcdec"], "--play", *arguments, "--", NAME]
            return subprocess.run(command, capture_output=True, text=True, timeout=300)

    return run


def test_mpv_gets_the_pictures_and_the_sound_from_the_start_on(watch, folder):
    options = "vo=image", "vo-image-format=png", "vo-image-outdir=shown", "ao=pcm", "ao-pcm-file=heard.pcm"
    Path("mpv.conf").write_text(
        "\n".join((*options, "ao-pcm-waveheader=no", "audio-format=s16", "log-file=log"))
    )
    done = watch("mpv", "--start", "0.4", MPV_HOME=str(folder))
    assert done.returncode == 0, done.stderr
    shown, log = sorted(Path("shown").iterdir()), Path("log").read_text()
    width, height = Image.open(shown[0]).size
    assert len(shown) == 15 and height == 3 * width
    assert "bt.2020/pq" in log and not Path("x").exists()
    sound = np.fromfile("heard.pcm", "<i2")
    assert np.argmax(abs(sound.astype(int)) > 10000) / 48000 == pytest.approx(0.3, abs=0.025)


def test_ffplay_plays_to_the_end(watch):
    done = watch("ffplay", SDL_VIDEODRIVER="dummy", SDL_AUDIODRIVER="dummy", FFREPORT="file=log")
    assert done.returncode == 0, done.stderr
    log = Path("log").read_text()
    assert re.search(r"Video: rawvideo.*yuv420p10le.*smpte2084.*32x48.*SAR 1:2", log) and "Audio: aac" in log
    assert "MaxCLL=900" in log and not Path("x").exists()


def test_a_viewer_may_close_the_player(watch, pcenc, ff):
    ff(f"{pictures(2, size='320x240')} long.y4m")
    pcenc("--preset fast -q 45 long.y4m long.pcv")
    Path("long.pcv").replace(NAME)
    Path("bin/mpv").write_text("#!/bin/sh\nexit $CODE\n")
    Path("bin/mpv").chmod(0o755)
    done = watch(None, CODE="0")
    assert (done.returncode, done.stderr) == (0, "")
    assert "mpv failed with exit code 2" in watch(None, CODE="2").stderr


def test_without_a_player_it_says_what_to_install(watch):
    done = watch(None)
    assert done.returncode == 1 and "install the package mpv, or ffmpeg" in done.stderr
