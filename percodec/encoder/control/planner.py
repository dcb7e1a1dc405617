"""Takes source pictures in display order, and gives their plans in coding order."""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice

from percodec.bitstream.params import Sequence
from percodec.encoder.control.plan import Plan
from percodec.encoder.control.structure import key_interval, refresh_of, structure_for
from percodec.picture import Plane
from percodec.settings import Settings


def plan_pictures(
    sources: Iterable[tuple[Plane, ...]], settings: Settings, sequence: Sequence
) -> Iterator[Plan]:
    structure, refresh = structure_for(settings, sequence), refresh_of(settings)
    interval, pictures, key = key_interval(settings, sequence.format), iter(sources), 0
    while next(pictures, None) is not None:
        yield replace(structure.key_frame(), index=key)
        start = 0
        while True:
            room = interval - start % interval - (refresh is None)
            length = len(deque(islice(pictures, min(structure.size, room))))
            if not length:
                break
            for plan in structure.gop(start, length, refresh if length == room else None):
                yield replace(plan, index=key + plan.position.order)
            start += length
        key += start + 1
