"""What ffmpeg shows and plays of a file, and what it says of its tracks."""

import re
import subprocess
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

RATE = 48000
WORDS = "1\n00:00:00,200 --> 00:00:00,600\nHello\n\n2\n00:00:01,000 --> 00:00:01,800\n<b>& 100%</b>\n"
CHAPTERS = ";FFMETADATA1\ntitle=$(a) <b> & é\nlocation=+48.85+002.35/\n" + "".join(
    f"[CHAPTER]\nTIMEBASE=1/1\nSTART={start}\nEND={start + 1}\ntitle={title}\n"
    for start, title in enumerate(["Opening", "Second"])
)


def beeps(seconds, rate=RATE):
    """Returns an input that beeps for a tenth of each half second, from 0.2 s on."""
    return f"-f lavfi -i aevalsrc=0.8*sin(4000*t)*between(mod(t\\,0.5)\\,0.2\\,0.3):s={rate}:d={seconds}"


def pictures(seconds, rate=25, size="48x32"):
    return f"-f lavfi -i testsrc2=s={size}:r={rate}:d={seconds}"


@dataclass
class Playback:
    exe: str
    name: str

    def _run(self, output, options=""):
        command = [self.exe, "-hide_banner", "-threads", "1", *options.split(), "-i", str(self.name)]
        return subprocess.run([*command, *output.split()], capture_output=True, check=False)

    def output(self, options):
        result = self._run(f"{options} -")
        assert result.returncode == 0, result.stderr.decode(errors="replace")
        return result.stdout

    @property
    def header(self):
        return self._run("").stderr.decode(errors="replace")

    def rows(self, options):
        """Lists the time, duration and checksum of each frame or packet."""
        text = self.output(f"{options} -f framecrc").decode()
        tick = Fraction(re.search(r"#tb 0: (\S+)", text)[1])
        rows = [line.split(",") for line in text.splitlines() if not line.startswith("#")]
        return [(int(row[2]) * tick, int(row[3]) * tick, row[5].strip()) for row in rows]

    @property
    def frames(self):
        """Lists each frame's time and checksum."""
        sound = "-map 0:a:0 -f null - " if "Audio:" in self.header else ""  # so that both have one start
        rows = self.rows(f"{sound}-map 0:V:0 -fps_mode passthrough -enc_time_base 1/360000")
        return [(float(time), checksum) for time, _, checksum in rows]

    @property
    def times(self):
        return np.array([time for time, _ in self.frames])

    @property
    def checksums(self):
        return [checksum for _, checksum in self.frames]

    def packets(self, track="a:0"):
        return self.rows(f"-map 0:{track} -c copy -copyts -avoid_negative_ts disabled")

    def samples(self, track=0, layout="s32le"):
        return self.output(f"-map 0:a:{track} -f {layout}")

    def sound(self, track=0):
        """Returns the samples from the start of the file, each at its time."""
        placed = "aresample=async=1:min_hard_comp=0.002:first_pts=0"
        # The video is mapped too, or the sound of a transport stream would have its own start.
        options = f"-map 0:V:0 -f null - -map 0:a:{track} -af {placed} -ar {RATE} -ac 1 -f s16le"
        return np.frombuffer(self.output(options), "<i2")

    def beeps(self, track=0):
        """Returns the times at which beeps start."""
        loud = np.flatnonzero(abs(self.sound(track).astype(int)) > 10000)
        return loud[np.diff(loud, prepend=-RATE) > RATE // 20] / RATE

    @property
    def tracks(self):
        """Lists each track's kind, language and whether it is forced."""
        lines = re.findall(
            r"Stream #0:(\d+)(?:\[\w+\])?(?:\((\w+)\))?: (Video|Audio|Subtitle)(.*)", self.header
        )
        found = {
            n: (kind, language.replace("und", ""), "(forced)" in rest) for n, language, kind, rest in lines
        }
        return sorted(found.values())

    def tag(self, key):
        found = re.search(rf"^ +{re.escape(key)} *: (.*)", self.header, re.MULTILINE | re.IGNORECASE)
        return found and found[1]

    @property
    def chapters(self):
        found = re.findall(r"Chapter #\S+ start (\S+), end (\S+)\s+Metadata:\s+title +: (.*)", self.header)
        return [(float(start), float(end), title) for start, end, title in found]

    @property
    def subtitles(self):
        return re.findall(r"(\S+) --> (\S+)\n(.*)", self.output("-map 0:s:0 -f srt").decode())
