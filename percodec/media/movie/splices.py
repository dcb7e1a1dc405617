"""Where a file's timestamps jump, and the offsets that join its sections into one clock.

An MPEG program or transport stream jumps where recordings were joined. An MP4 starts again at each edit.
"""

from __future__ import annotations

from bisect import bisect_right
from dataclasses import dataclass
from fractions import Fraction

LONGEST_GAP = 10  # seconds; as in ffmpeg, a shorter jump forward is lost signal and not a splice


@dataclass(eq=False)
class Section:
    """Holds the packets of one track from one jump to the next. Times are the file's own, in seconds."""

    number: int  # of its first packet in the track
    first_byte: int
    last_byte: int
    start: Fraction
    end: Fraction
    slack: Fraction  # how late it may come, so that the pictures need not wait for it
    offset: Fraction = Fraction()

    def is_near(self, time: Fraction) -> bool:
        return self.start - LONGEST_GAP < time < self.end + LONGEST_GAP


def join(video: list[Section], sounds: list[list[Section]]) -> None:
    """Sets every offset. A frame is held at a splice only where sound would otherwise be lost."""
    places = [_places(video, sections) for sections in sounds]
    ends: dict[int, Fraction] = {}  # of each sound track, on the joined clock
    for place, section in enumerate(video):
        beside = [
            (track, sound, is_together)
            for track, sections in enumerate(sounds)
            for sound, (own, is_together) in zip(sections, places[track], strict=True)
            if own == place
        ]
        if place:
            earliest = [
                ends[track] - sound.slack - sound.start
                for track, sound, is_together in beside
                if is_together and track in ends
            ]
            unbroken = None if earliest else _sound_through(section, sounds)
            following = video[place - 1].end + video[place - 1].offset - section.start
            section.offset = unbroken.offset if unbroken else max([following, *earliest])
        for track, sound, is_together in beside:
            alone = ends.get(track, section.start + section.offset) - sound.start
            sound.offset = section.offset if is_together else alone
            ends[track] = sound.end + max(sound.offset, alone if track in ends else sound.offset)


def _places(video: list[Section], sections: list[Section]) -> list[tuple[int, bool]]:
    """Finds the section of video that each of a sound track lies in, and whether they share a clock."""
    starts, found = [section.first_byte for section in video], list[tuple[int, bool]]()
    for number, sound in enumerate(sections):
        around = max(bisect_right(starts, sound.first_byte) - 1, found[-1][0] if found else 0)
        has_gone_back = bool(found) and found[-1] == (around, True) and sound.start < sections[number - 1].end
        # Sound may jump a little earlier in the file than the video does.
        choices = range(around + has_gone_back, min(around + 2, len(video)))
        fitting = next((place for place in choices if video[place].is_near(sound.start)), None)
        found.append((around, False) if fitting is None else (fitting, True))
    return found


def _sound_through(video: Section, sounds: list[list[Section]]) -> Section | None:
    """Finds sound that plays on through a jump of the video, which is then no splice."""
    for sound in (sound for sections in sounds for sound in sections):
        if sound.first_byte < video.first_byte < sound.last_byte and sound.start <= video.start <= sound.end:
            return sound
    return None
