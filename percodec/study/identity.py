"""Digests that say whether stored work still holds."""

from __future__ import annotations

from percodec.pipeline.identity import code, codec, content, digest
from percodec.study import ffmpeg

__all__ = ["code_digests", "content", "digest"]


def code_digests() -> dict[str, str]:
    """Digests what makes our streams, a peer's and scores apart, so that our changes rerun no peer."""
    scoring = "pipeline/statistics.py", "pipeline/scoring.py", "study/measuring.py", "study/outside.py"
    return {
        "codec": codec("study/coding.py"),
        "peers": digest(code("media", "study/coding.py", "study/peer_coding.py"), ffmpeg.release()),
        "metrics": digest(code("perception", "tools/jnd.py", *scoring), ffmpeg.release()),
    }
