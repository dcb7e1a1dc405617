"""Picture files, alone or numbered, as sequences."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack, closing
from itertools import pairwise

from percodec.errors import MediaError
from percodec.media import animation_files, exif, magic, png
from percodec.media.animation_reader import open_animation
from percodec.media.colour import convert
from percodec.media.common import Warn, describe, ffmpeg_pipe, only_first
from percodec.media.numbered import Pattern
from percodec.media.policy import titles
from percodec.media.reader import Clip, Input, Request
from percodec.picture import Format, Picture


def _load(file: Input) -> tuple[str, bytes]:
    """Returns its kind and its content."""
    kind = magic.identify(file.name, file.head)
    if kind is None or kind in ("Y4M", magic.MOVIE):
        raise MediaError(f"{file.name} is not a picture file; numbered frames must be PNG, JPEG or the like")
    return kind, file.read_all()


def _first(name: str, kind: str, data: bytes, request: Request, warn: Warn) -> Picture:
    """Decodes it as it is stored, unless it is HEIF, which is always decoded upright."""
    if kind == magic.HEIF:
        if request.decode_heif is None:
            raise MediaError(f"{name} is a HEIF file; decode it first, with pcdec")
        return request.decode_heif(name, data)
    try:
        if kind == "PNG":
            picture = png.decode(name, data, warn)
        else:
            from percodec.media import pillow

            picture = pillow.decode(name, kind, data, warn)
    except (MediaError, MemoryError, ImportError):
        raise
    except Exception as error:  # the libraries raise every kind of exception on bad data
        cause = " ".join(str(error).partition(" <")[0].split())
        raise MediaError(
            f"{name} is a damaged or unusual {kind} file ({cause}); copy it again, or save it as a plain PNG"
        ) from error
    if _is_joined(kind, data):
        warn(only_first(name))
    return picture


def _is_joined(kind: str, data: bytes) -> bool:
    """Tells whether another file follows the first, as from cat or ffmpeg's image2pipe."""
    if kind == "JPEG":  # a multi-picture segment marks what follows as a preview or gain map
        return b"\xff\xd9" + data[:4] in data and b"MPF\0" not in data
    return kind in ("PNG", "PPM", "BMP") and data.find(data[: 11 if kind == "PPM" else 16], 1) > 0


def _read_path(path: str, request: Request) -> Picture:
    with closing(Input(path)) as file:
        return exif.upright(_first(path, *_load(file), request, request.warn))


def open_still(file: Input, kind: str, request: Request, files: ExitStack) -> Clip:
    name = file.name
    stored = animation_files.seekable(file, files) if kind in animation_files.KINDS else None
    data = file.read_all() if stored is None else animation_files.abridged(name, kind, stored)
    warnings: list[str] = []
    picture = _first(name, kind, data, request, warnings.append)
    is_animated = stored is not None and only_first(name) in warnings and not _is_joined(kind, data)
    is_whole = is_animated and (request.purpose != "picture" or bool(request.skip or request.frames))
    for message in warnings:
        if not (is_whole and message == only_first(name)):
            request.warn(message)
    if is_whole and stored is not None:
        return open_animation(name, kind, stored, picture, request)
    picture = exif.upright(picture)
    return Clip(picture.format, 1, iter([picture]))


def open_numbered(name: str, pattern: Pattern, request: Request) -> Clip:
    """Returns all the files that match, in the order of their numbers, from wherever those start."""
    numbers = pattern.existing()
    if not numbers:
        raise MediaError(f"no file matches {name}; check the folder and the number of digits")
    chosen = numbers[request.skip : request.stop] or numbers[:1]  # the caller refuses a skip past the end
    if gaps := [a + 1 for a, b in pairwise(chosen) if b != a + 1]:
        request.warn(f"{pattern.path(gaps[0])} is missing; the {len(chosen)} frames that exist are read")
    first = _read_path(pattern.path(chosen[0]), request)
    return Clip(first.format, len(numbers), _pictures(first, list(map(pattern.path, chosen[1:])), request))


def _pictures(picture: Picture, paths: list[str], request: Request) -> Iterator[Picture]:
    format, warn = picture.format, request.warn
    yield picture
    is_told = False
    for path in paths:
        picture = _read_path(path, request)
        if not is_told and (own := [e for e in picture.format.metadata if e not in format.metadata]):
            warn(f"{path} has its own {titles(own)}, but every frame gets the first one's metadata")
            is_told = True
        yield _conform(path, picture, format)


def _conform(path: str, picture: Picture, format: Format) -> Picture:
    """PNG optimisers store a frame as grey, or without alpha, where they can. That is undone exactly."""
    own = picture.format
    is_opaque = picture.alpha is None or picture.alpha.min() == (1 << own.bit_depth) - 1
    if (
        (own.width, own.height) != (format.width, format.height)
        or own.bit_depth > format.bit_depth
        or own.chroma > format.chroma
        or not (format.alpha or is_opaque)
    ):
        raise MediaError(
            f"{path} is {describe(own)}, but the first frame is {describe(format)}. Make them alike, or:\n"
            f"  {ffmpeg_pipe('-pix_fmt yuv444p')}"
        )
    return convert(picture, format)
