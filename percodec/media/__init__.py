"""Picture and video files, and conversion between sample formats. See docs/files.md.

    with open_source("in.y4m", warn=print) as source, open_sink("f%04d.png", source.format) as sink:
        for picture in source:
            sink.write(picture)

Outputs and sinks commit when their `with` block ends normally, and discard when it raises. To keep the
whole frames before a `CutInputError`, catch it inside the block, or call `commit()` first.
"""

from percodec.media.arrays import from_array, to_array
from percodec.media.colour import convert
from percodec.media.common import CutInputError, Warn
from percodec.media.output import Output, check_distinct, is_stdout, open_output
from percodec.media.policy import coded_format, losses
from percodec.media.sink import Sink
from percodec.media.source import Source, open_source
from percodec.media.writers import open_sink

__all__ = [
    "CutInputError",
    "Output",
    "Sink",
    "Source",
    "Warn",
    "check_distinct",
    "coded_format",
    "convert",
    "from_array",
    "is_stdout",
    "losses",
    "open_output",
    "open_sink",
    "open_source",
    "to_array",
]
