"""Reads a user's own peer from a TOML file, and runs its two commands without a shell."""

from __future__ import annotations

import os
import re
import shlex
import shutil
import subprocess
import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import imageio_ffmpeg

from percodec.errors import PercodecError, SettingsError
from percodec.picture import ASSUMED_RATE, CHROMAS, Format
from percodec.study.peers import DECODED, PEERS, SOURCE, STREAM, AnyPeer, pixel_format

_FIELD = re.compile(r"\{(\w+)\}")
_SHARED = {"stream", "width", "height", "fps", "depth", "chroma", "pix_fmt", "folder", "ffmpeg"}
_FIELDS = {"encode": _SHARED | {"source", "level", "frames"}, "decode": _SHARED | {"decoded"}}
_NEEDED = {"encode": ("source", "stream", "level"), "decode": ("stream", "decoded")}
_DEFAULTS: dict[str, Any] = {"about": "", "depths": [8], "chromas": ["420"], "predicts": True}


@dataclass(frozen=True, kw_only=True)
class CommandPeer(AnyPeer):
    """Each command is a list of arguments, with fields in braces."""

    encoder: tuple[str, ...]
    decoder: tuple[str, ...]
    folder: str  # of its file

    def files(self) -> list[str]:
        """Lists the programs and files that the commands name, whose content decides the streams."""
        commands = [
            [word.replace("{folder}", self.folder) for word in own] for own in (self.encoder, self.decoder)
        ]
        programs = (shutil.which(command[0]) or "" for command in commands)
        named = (
            word if os.path.isabs(word) else word.partition("=")[2] for own in commands for word in own[1:]
        )
        return [path for path in (*programs, *named) if os.path.isabs(path) and os.path.isfile(path)]

    def encode(self, folder: Path, format: Format, frames: int, level: float) -> tuple[float, list[int]]:
        return self._run(self.encoder, folder, format, STREAM, level=f"{level:g}", frames=frames), []

    def decode(self, folder: Path, format: Format) -> float:
        return self._run(self.decoder, folder, format, DECODED)

    def _run(
        self, command: tuple[str, ...], folder: Path, format: Format, output: str, **values: object
    ) -> float:
        """Returns the CPU seconds. A field is filled in after the words are split, so it stays in one."""
        values |= {"source": SOURCE, "stream": STREAM, "decoded": DECODED, "folder": self.folder}
        values |= {"width": format.width, "height": format.height, "pix_fmt": pixel_format(format)}
        values |= {"depth": format.bit_depth, "chroma": format.chroma.label}
        values |= {
            "fps": f"{float(format.frame_rate or ASSUMED_RATE):g}",
            "ffmpeg": imageio_ffmpeg.get_ffmpeg_exe(),
        }
        words = [_FIELD.sub(lambda field: str(values[field[1]]), word) for word in command]
        (folder / output).unlink(missing_ok=True)
        before, program = os.times(), os.path.basename(words[0])
        try:
            done = subprocess.run(words, cwd=folder, input=b"", capture_output=True, check=False)
        except OSError as error:
            raise PercodecError(f"the peer's {words[0]} cannot be run: {error.strerror}") from error
        if done.returncode or not (folder / output).exists():
            said = (done.stderr.strip() or done.stdout.strip()).decode(errors="replace").rpartition("\n")[2]
            outcome = f"failed with exit code {done.returncode}" if done.returncode else f"wrote no {output}"
            raise PercodecError(f"the peer's {program} {outcome}" + (f": {said}" if said else ""))
        after = os.times()
        return after.children_user + after.children_system - before.children_user - before.children_system


def find_peer(name: str) -> AnyPeer:
    """Takes one of PEERS, or the path of a file."""
    if name in PEERS:
        return PEERS[name]
    if not os.path.isfile(name):
        raise SettingsError(f"there is no peer {name!r}; the peers are {', '.join(PEERS)}, or a file")
    try:
        return _peer_of(tomllib.loads(Path(name).read_text("utf-8-sig")), os.path.abspath(name))
    except ValueError as error:
        raise SettingsError(f"{name} does not describe a peer: {error}") from None


def _peer_of(given: dict[str, Any], path: str) -> CommandPeer:
    values = _DEFAULTS | given
    if unknown := [key for key in given if key not in _DEFAULTS and key not in _FIELDS]:
        raise ValueError(f"{unknown[0]!r} is not one of the keys {', '.join([*_FIELDS, *_DEFAULTS])}")
    if not isinstance(values["predicts"], bool):
        raise ValueError("predicts must be true or false")
    encoder = _command(values, "encode")
    return CommandPeer(
        about=str(values["about"]) or " ".join(encoder),
        scale="level",
        at_qp={-100: -100, 100: 100},
        decimals=2,
        chromas=tuple(CHROMAS[label] for label in _listed(values, "chromas", list(CHROMAS))),
        depths=tuple(sorted(map(int, _listed(values, "depths", ["8", "10", "12", "16"])))),
        predicts=values["predicts"],
        encoder=encoder,
        decoder=_command(values, "decode"),
        folder=os.path.dirname(path),
    )


def _listed(values: dict[str, Any], key: str, allowed: list[str]) -> list[str]:
    items = list(map(str, values[key])) if isinstance(values[key], list) else []
    if not items or not set(items) <= set(allowed):
        raise ValueError(f"{key} must be a list of some of {', '.join(allowed)}")
    return items


def _command(values: dict[str, Any], key: str) -> tuple[str, ...]:
    given = values.get(key)
    if not isinstance(given, str | list):
        raise ValueError(f"{key} must be a command, as text or as a list of arguments")
    words = tuple(shlex.split(given) if isinstance(given, str) else map(str, given))
    fields = {field for word in words for field in _FIELD.findall(word)}
    if unknown := sorted(fields - _FIELDS[key]):
        raise ValueError(f"{key} has no field {{{unknown[0]}}}; it has {', '.join(sorted(_FIELDS[key]))}")
    if missing := [field for field in _NEEDED[key] if field not in fields]:
        raise ValueError(f"{key} must name {{{missing[0]}}}")
    return words
