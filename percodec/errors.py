"""Every error that percodec raises on purpose."""


class PercodecError(Exception):
    """The root of all percodec errors. The message names the cause and the remedy."""


class SettingsError(PercodecError, ValueError):
    """A setting is unknown, out of range, or at odds with another or with the input."""


class MediaError(PercodecError, ValueError):
    """A picture or video file cannot be read or written."""


class StreamError(PercodecError, ValueError):
    """A coded stream is damaged, cut, or not a stream at all."""


class UnsupportedError(StreamError):
    """A stream is sound, but uses something that this decoder does not have."""
