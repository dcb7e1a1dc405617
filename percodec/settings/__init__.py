"""One table of settings, and the reader of HM config files. Nothing here imports numpy."""

from percodec.settings.settings import Settings

__all__ = ["Settings"]
