"""What is settled about a picture before it is searched."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from numpy.typing import NDArray

from percodec.bitstream.params import I_SLICE, Position, Weights

HM_INTRA_FACTOR = 0.57  # HM's factor on lambda in an intra picture, which a `lambda_factor` of 1 stands for


class Spectrum(NamedTuple):
    """Holds what rate control foresees a picture's bits from."""

    counts: NDArray[Any]  # of the coefficients of each size
    unevenness: float  # of the vectors


@dataclass(frozen=True, kw_only=True, eq=False)
class Plan:
    """The defaults are for a picture that stands alone."""

    index: int = 0  # in display order
    position: Position = field(default_factory=Position)
    type: int = I_SLICE
    lists: tuple[tuple[int, ...], tuple[int, ...]] = ((), ())
    collocated: tuple[int, int] | None = None
    screen: bool = False  # the clip is screen content
    referenced: bool = False  # whether a later picture may be predicted from it
    qp_offset: float = 0
    rate_offset: float = 0  # the part of that which rate control gives the whole clip here
    lambda_factor: float = 1
    rises_with_qp: bool = False  # HM's further factor on lambda, for all but a GOP's last picture
    filter_offsets: tuple[int, int] = (0, 0)  # added to deblocking's beta and tc
    chroma_offsets: tuple[int, int] = (0, 0)  # added to the QPs of Cb and Cr
    # The lookahead adds the rest. Its arrays have an entry for each 16x16 area.
    importance: NDArray[Any] | None = None
    seeds: NDArray[Any] | None = None  # vectors by row, column, list, and its first entries
    weights: Weights | None = None
    density: float | None = None  # the bits that it estimates for such an area, in the GOPs round here
    spectrum: Spectrum | None = None
    noise: NDArray[Any] | None = None  # by level, for synthetic grain
    lessons: NDArray[Any] | None = None  # for the search to fill, as `scripts/fit_gains.py` asks

    @property
    def references(self) -> tuple[int, ...]:
        """Their orders."""
        return tuple(dict.fromkeys(order for entries in self.lists for order in entries))

    @property
    def distance(self) -> int:
        """The distance to its nearest reference picture, or 0 if it has none."""
        return min((abs(self.position.order - order) for order in self.references), default=0)

    @property
    def is_awaited(self) -> bool:
        """Says whether all later pictures wait for it, as for a key frame and the last picture of a GOP."""
        return self.referenced and all(order < self.position.order for order in self.references)

    @property
    def is_still(self) -> bool:
        """Whether it is neither predicted from another picture nor used to predict one."""
        return self.type == I_SLICE and not self.referenced


ALONE = Plan()
