"""What follows from the settings' values."""

from __future__ import annotations

from percodec.settings import blocks
from percodec.settings.gop_table import GopRow, parse_table
from percodec.settings.table import Table


class Derived(Table):
    """Gives Settings, and the rules that check them, these properties."""

    @property
    def native(self) -> bool:
        return self.profile == "native"

    @property
    def has_target(self) -> bool:
        """Tells whether a size or a bitrate sets the quality."""
        return self.target_size is not None or self.bitrate is not None

    @property
    def target_score(self) -> tuple[str, float] | None:
        """Returns the metric and the score of a quality target."""
        targets = {"vmaf": self.target_vmaf, "ssimulacra2": self.target_ssimulacra2}
        return next(((name, score) for name, score in targets.items() if score is not None), None)

    @property
    def finds_qp(self) -> bool:
        """Tells whether the encoder chooses the QP, to meet a target of any kind."""
        return self.has_target or self.target_score is not None

    @property
    def has_rate_control(self) -> bool:
        return self.has_target or self.max_rate is not None

    @property
    def gop_rows(self) -> tuple[GopRow, ...]:
        """HM's GOP table, if one is in force."""
        is_used = self.keyint != 1 and (self.gop_table or self.gop_size > 1)
        return parse_table(self.gop_table, self.gop_size) if is_used else ()

    @property
    def looks_ahead(self) -> bool:
        """Tells whether the lookahead plans the GOPs of a clip."""
        return self.keyint != 1 and not self.low_delay and not self.gop_rows

    @property
    def deblock(self) -> bool:
        return not self.loop_filter_disable

    @property
    def masking(self) -> float:
        """Returns the strength of adaptive QP in force."""
        return 0 if self.tune == "psnr" else self.adaptive_qp

    @property
    def adds_grain(self) -> bool:
        return self.grain > 0 and not self.lossless

    @property
    def ctu_log2(self) -> int:
        return self.max_cu_size.bit_length() - 1

    @property
    def min_cu_log2(self) -> int:
        return blocks.min_cu_log2(self.ctu_log2, self.max_partition_depth)
