"""Sums up the scores of an encode with a quality target, and says where it missed and why."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field

from percodec.encoder.rate.misses import CAP, CEILING, FLOOR
from percodec.encoder.rate.scores import METRICS
from percodec.pipeline.frames import EncodedFrame

_SCENE_TOLERANCE = 3  # times a clip's
_CAUSES = {
    CAP: "--max-rate holds the quality down",
    CEILING: "even QP 51 looks better",
    FLOOR: "no QP reaches the target",
}
_LIMITS = {
    "vmaf": "; VMAF gives an exact still picture only 97.4",
    "ssimulacra2": "; -cf 444, --coded-depth 10 or --lossless may",
}


@dataclass
class Scene:
    """A scene is a run: it lasts from one closed key frame to the next."""

    first: int
    frames: int = 0
    qp: float = 0  # these two are means over its frames
    score: float = 0
    held_by: Counter[str] = field(default_factory=Counter)

    def facts(self) -> dict[str, float]:
        return {"first": self.first, "frames": self.frames, "qp": self.qp, "score": self.score}


class SceneScores:
    """Takes the frames in coding order."""

    def __init__(self, metric: str, target: float) -> None:
        self.metric, self.target, self.title = metric, target, METRICS[metric].title
        self.scenes: list[Scene] = []

    def add(self, frame: EncodedFrame) -> None:
        assert frame.score is not None and frame.scene_qp is not None
        if frame.starts_run:
            self.scenes.append(Scene(frame.index))
        scene = self.scenes[-1]
        scene.frames += 1
        scene.qp += (frame.scene_qp - scene.qp) / scene.frames
        scene.score += (frame.score - scene.score) / scene.frames
        scene.held_by[frame.held_by] += 1

    @property
    def mean(self) -> float:
        return sum(own.score * own.frames for own in self.scenes) / sum(own.frames for own in self.scenes)

    def warnings(self) -> list[str]:
        tolerance, found = METRICS[self.metric].tolerance, []
        for held_by, cause in _CAUSES.items():
            held = [
                own
                for own in self.scenes
                if own.held_by[held_by] and abs(own.score - self.target) > tolerance
            ]
            if held := [own for own in held if (own.score > self.target) == (held_by == CEILING)]:
                worst = max(held, key=lambda own: abs(own.score - self.target))
                place = f"{len(held)} of {len(self.scenes)} scenes, such as that from frame {worst.first}"
                found.append(
                    f"{self.title} is {worst.score:.1f} and not {self.target:g}"
                    + (f" in {place}" if self.scenes[1:] else "")
                    + f": {cause}{_LIMITS[self.metric] if held_by == FLOOR else ''}"
                )
        if self.scenes and not found and abs(self.mean - self.target) > _SCENE_TOLERANCE * tolerance:
            found.append(f"{self.title} is {self.mean:.1f} and not {self.target:g}: the probes misled")
        return found
