"""Codes a picture for a HEIF file: its tiles and its alpha, each as a standard stream."""

from __future__ import annotations

from collections import Counter
from collections.abc import Generator, Iterable
from dataclasses import replace

from percodec.containers.heif import IN_STREAM, alpha_format, tile_size
from percodec.encoder.control import colours
from percodec.encoder.control.headers import is_screen
from percodec.encoder.rate.two_pass import Allocation
from percodec.media.invisible import is_opaque
from percodec.media.tiling import joined, tiles
from percodec.perception import display_of
from percodec.picture import Format, Picture
from percodec.pipeline.encoding import EncodedFrame, Encoder, Extras
from percodec.pipeline.statistics import measure
from percodec.settings import Settings
from percodec.threads import Progress


def new_encoder(
    pictures: Iterable[Picture],
    settings: Settings,
    threads: int | None = None,
    allocation: Allocation | None = None,
    *,
    in_movie: bool = False,
) -> Encoder:
    """Returns the encoder for pictures that the settings' container has fitted."""
    if settings.container == "heif":
        return StillEncoder(*pictures, settings=settings, threads=threads)
    return Encoder(pictures, settings, threads, allocation, in_movie=in_movie)


class StillEncoder(Encoder):
    """Gives one packet, which holds all the tiles."""

    def __init__(self, picture: Picture, /, *, settings: Settings, threads: int | None) -> None:
        self._picture, self._given, format = picture, settings, picture.format
        in_stream = tuple(entry for entry in format.metadata if entry[0] in IN_STREAM)
        self._opaque = Picture(replace(format, alpha=False, metadata=in_stream), picture.planes)
        parts = list(tiles(self._opaque, *tile_size(format)))
        self._tiles = len(parts)
        own = _tile_settings(settings, picture) if self._tiles > 1 else settings
        # The colour settings describe the source, and not what it has been converted to.
        super().__init__(parts, own.replace(**colours.UNSTATED, output_bit_depth=None), threads)
        self.sequence = replace(self.sequence, source=replace(self.sequence.source, metadata=format.metadata))

    @property
    def output_format(self) -> Format:
        format = self._picture.format
        return replace(format, bit_depth=self._given.output_bit_depth or format.bit_depth)

    def fitted_settings(self) -> Settings:
        fitted = super().fitted_settings()
        return self._given.replace(level=fitted.level, tier=fitted.tier)

    def frames(
        self, extras: Extras | None = None, progress: Progress | None = None
    ) -> Generator[EncodedFrame, None, None]:
        """The frame has no reconstruction, since the file's boxes have a say in that."""
        extras, report, is_grid = extras or Extras(), progress or (lambda _: None), self._tiles > 1
        own = replace(
            extras, quality=extras.quality and not is_grid, reconstruction=extras.quality and is_grid
        )
        frames = list(super().frames(own, lambda part: report(part / self._tiles)))
        frame = self._whole(frames) if is_grid else frames[0]
        streams, alpha = tuple(each.data for each in frames), self._alpha(lambda _: report(0))
        bits = frame.bits | ({"alpha": 8 * sum(map(len, alpha))} if alpha else {})
        yield replace(frame, data=b"".join(streams + alpha), tiles=streams, alpha_tiles=alpha, bits=bits)

    def _whole(self, frames: list[EncodedFrame]) -> EncodedFrame:
        source, format = self._opaque, self._opaque.format
        frame = _merged(frames, format.width, format.height)
        if not (parts := [each.reconstruction for each in frames if each.reconstruction]):
            return frame
        decoded = Picture(format, joined(parts, format.width, format.height).planes)
        return replace(frame, quality=measure(source, decoded, display_of(self.settings), self.threads))

    def _alpha(self, progress: Progress) -> tuple[bytes, ...]:
        """Alpha is exact unless asked otherwise, since an error may let the background through."""
        alpha, format, qp = self._picture.alpha, self._picture.format, self.settings.alpha_qp
        if alpha is None or is_opaque(alpha, format.bit_depth):
            return ()
        masks = list(tiles(Picture(alpha_format(format), (alpha,)), *tile_size(format)))
        exact = Settings(profile="hevc", lossless=True, picture_hash=self.settings.picture_hash)
        lossy = [] if qp is None else [exact.replace(lossless=False, qp=qp, preset=self.settings.preset)]
        encoders = (Encoder(masks, each, self.threads) for each in (exact, *lossy))
        choices = (tuple(frame.data for frame in encoder.frames(progress=progress)) for encoder in encoders)
        return min(choices, key=lambda streams: sum(map(len, streams)))


def _tile_settings(settings: Settings, shown: Picture) -> Settings:
    """What goes by the picture must go by all of it, or the tiles would differ from it and each other."""
    format = shown.format
    distance = display_of(settings).distance_for(format.height)
    content = "screen" if is_screen(settings, shown.planes[0], format.bit_depth) else "photo"
    # A still-picture stream holds one tile; Main is the same but for that.
    profile = "main" if settings.profile == "main-still-picture" else settings.profile
    return settings.replace(viewing_distance=distance, content=content, profile=profile, keyint=1)


def _merged(frames: list[EncodedFrame], width: int, height: int) -> EncodedFrame:
    """Joins the tiles' figures and maps into those of one frame."""
    first = frames[0]
    bits, counts = Counter[str](), {name: Counter[str]() for name in first.counts}
    for frame in frames:
        bits.update(frame.bits)
        for name, own in frame.counts.items():
            counts[name].update(own)
    return replace(
        first,
        seconds=sum(frame.seconds for frame in frames),
        bits=dict(bits),
        counts={name: dict(own) for name, own in counts.items()},
        maps={name: joined([frame.maps[name] for frame in frames], width, height) for name in first.maps},
    )
