"""The screen, and how far from it the viewer sits."""

from __future__ import annotations

import math
from dataclasses import dataclass

from percodec.errors import SettingsError
from percodec.settings import Settings

_PICTURE_HEIGHTS = 4  # the viewer's distance, unless it is given


@dataclass(frozen=True, kw_only=True)
class Display:
    """By default the monitor of Jin 2012. Lengths are in mm, and luminance in cd/m2."""

    width: int = 1680  # pixels
    height: int = 1050
    screen_width: float = 472
    screen_height: float = 292
    viewing_distance: float | None = None  # None is four picture heights (Jin eq. 21)
    l_min: float = 0.3
    l_max: float = 150

    def __post_init__(self) -> None:
        for name in ("width", "height", "screen_width", "screen_height", "viewing_distance", "l_max"):
            value = getattr(self, name)
            if value is not None and not 0 < value < math.inf:
                raise SettingsError(f"the display's {name} is {value!r}; give a number above 0")
        if not 0 <= self.l_min < self.l_max:
            raise SettingsError(f"the display's l_min is {self.l_min!r}; give a number from 0 to below l_max")

    def distance_for(self, picture_height: int) -> float:
        """From the viewer, in mm."""
        return self.viewing_distance or _PICTURE_HEIGHTS * picture_height * (self.screen_height / self.height)

    def pixel_angles(self, picture_height: int) -> tuple[float, float]:
        """The width and height of a pixel, in degrees of visual angle."""
        pitch_x, pitch_y = self.screen_width / self.width, self.screen_height / self.height
        distance = self.distance_for(picture_height)
        wide, high = (math.degrees(2 * math.atan(pitch / (2 * distance))) for pitch in (pitch_x, pitch_y))
        return wide, high


def display_of(settings: Settings) -> Display:
    return Display(
        width=settings.display_width,
        height=settings.display_height,
        screen_width=settings.screen_width,
        screen_height=settings.screen_height,
        viewing_distance=settings.viewing_distance,
        l_min=settings.l_min,
        l_max=settings.l_max,
    )
