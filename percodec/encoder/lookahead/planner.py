"""Takes source pictures in display order, and gives their plans in coding order."""

import math
import statistics
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from percodec.bitstream.params import B_SLICE, MAX_QP, P_SLICE, Sequence, Weights
from percodec.encoder.control.hdr import goes_by_level
from percodec.encoder.control.headers import is_screen, with_intra_offset
from percodec.encoder.control.plan import Plan
from percodec.encoder.control.quality import quality
from percodec.encoder.control.structure import (
    NO_LIMIT,
    KeyTimer,
    key_interval,
    may_chain,
    refresh_of,
    structure_for,
)
from percodec.encoder.grain.losses import measure_blocks
from percodec.encoder.grain.noise import DISTANCE, LEVELS, noise_between, subtract_matches
from percodec.encoder.lookahead.blend import add_neighbour, settle_blend
from percodec.encoder.lookahead.cuts import Runs
from percodec.encoder.lookahead.filtering import filtering_of, past_reach
from percodec.encoder.lookahead.importance import Link, darkness, hand_back, propagate, shares_of
from percodec.encoder.lookahead.motion import BLOCK, moments, search_levels
from percodec.encoder.lookahead.pyramid import PYRAMID_KERNELS, WEIGHT_LOG2
from percodec.encoder.lookahead.rates import block_rates, fewest_bits, rates_of, unpredicted_share
from percodec.encoder.lookahead.repeats import take_repeats
from percodec.encoder.lookahead.source import PLAIN, Match, Source, Weight, match, weight_between
from percodec.encoder.lookahead.spectra import count_coefficients, spectrum_of
from percodec.encoder.lookahead.temporal_filter import Neighbourhood
from percodec.jit import array_of
from percodec.picture import Plane
from percodec.settings import Settings
from percodec.threads import share

LOOKAHEAD_KERNELS = (
    *PYRAMID_KERNELS,
    moments,
    search_levels,
    block_rates,
    hand_back,
    add_neighbour,
    settle_blend,
    count_coefficients,
    measure_blocks,
    subtract_matches,
)

# docs/training.md says how these were chosen.
QP_PER_DOUBLING = 2.7  # of importance, at Propagation 1
LOCAL_SHARE = 0.7  # of that, for the differences within a picture, which are less sure
KEY_SHARE = 0.8  # of the QP that a key frame's importance would take off, which the whole run gets back
SCREEN_KEY_SHARE = 0.7
# Propagation counts the errors of two reference pictures in full, though they partly cancel in their mean.
# So a predicted picture gives back a share of its QPs, up to a limit, and a key frame takes as much more.
CORRECTED_SHARE, MOST_CORRECTION = 0.6, 1.0
RATE_QP = -6.0  # bits are estimated at this much over the QP that a fixed cascade would give
HALVED_RATES = 1.6  # a factor on the bits of a picture of half the size, which has lost its noise
LAST_GOP = 16  # the longest before a key frame, where nothing reuses its last picture
SHORTEST_GOP, LONGEST_SHARE = 8, 0.85  # a longer GOP is halved if prediction leaves more of its last picture

Planned = tuple[Plan, Neighbourhood | None]


@dataclass(eq=False)
class _Picture:
    plan: Plan
    links: list[Link] = field(default_factory=list)
    density: float = 0  # its own share of `Plan.density`


def _matched(plan: Plan) -> list[int]:
    """Returns the order of the first picture of each list."""
    return list(dict.fromkeys(entries[0] for entries in plan.lists if entries))


def _is_settled(window: deque[list[_Picture]], settings: Settings) -> bool:
    """A GOP waits for the next, which says how much its last picture matters. A key frame waits for two."""
    is_key = window[0][0].plan.position.order == 0
    return not settings.looks_ahead or len(window) > 1 + is_key


def longest_run(settings: Settings, sequence: Sequence) -> int:
    is_open = refresh_of(settings) is not None and not sequence.extensions.lossless
    return NO_LIMIT if is_open else key_interval(settings, sequence.format)


def has_cuts(settings: Settings, sequence: Sequence) -> bool:
    is_planned = sequence.inter.buffers > 1 and not settings.gop_rows and not sequence.extensions.lossless
    return settings.scene_cuts and is_planned


def runs_of(sources: Iterable[Source], settings: Settings, sequence: Sequence, threads: int = 1) -> Runs:
    timer = KeyTimer(NO_LIMIT if longest_run(settings, sequence) == NO_LIMIT else settings.keyint)
    cuts = has_cuts(settings, sequence)
    return Runs(sources, timer, cuts=cuts, looks_ahead=settings.looks_ahead, threads=threads)


def plan_pictures(
    pictures: Iterable[tuple[Plane, ...]], settings: Settings, sequence: Sequence
) -> Iterator[Planned]:
    """Nothing crosses a closed key frame, so a clip that is cut there gives the same samples."""
    first = 0
    for run in runs_of((Source(planes, sequence.format) for planes in pictures), settings, sequence):
        planner = RunPlanner(run, settings, sequence, first=first)
        for plan, around in planner.plans():
            yield replace(plan, index=first + plan.position.order), around
        first += planner.count


class RunPlanner:
    """Plans the pictures from one closed key frame up to the next."""

    def __init__(
        self,
        run: Iterator[Source],
        settings: Settings,
        sequence: Sequence,
        *,
        first: int = 0,
        spectra: bool = False,
        threads: int = 1,
    ) -> None:
        """Takes the run whose key frame is frame `first` of the clip."""
        self._run, self._settings, self._sequence, self._first = run, settings, sequence, first
        self._spectra, self._threads = spectra, threads
        self._structure = structure_for(settings, sequence)
        self._qp = quality(settings, sequence.format).qp
        self._sources: dict[int, Source] = {}
        self._slope = QP_PER_DOUBLING * settings.propagation
        self._raised: float | None = None  # the QP offset of a block that nothing reuses
        self._noise = np.zeros(LEVELS, np.float32)  # it holds while a frame is only repeated
        self.count = 0  # of the pictures read
        self._read_to(0)
        self._is_screen = self._shows_screen(0)

    def plans(self) -> Iterator[Planned]:
        window: deque[list[_Picture]] = deque()
        for gop in map(self._with_noise, self._gops()):
            window.append(self._examined(gop))
            for plan in gop:
                if plan.position.layer:  # no later GOP is matched with it
                    self._sources[plan.position.order] = self._sources[plan.position.order].bare()
            while window and _is_settled(window, self._settings):
                yield from self._finish(window)
        while window:
            yield from self._finish(window)

    def _read_to(self, order: int) -> int:
        """Returns the last order that there is, up to that one."""
        for source in islice(self._run, max(order + 1 - self.count, 0)):
            self._sources[self.count], self.count = source, self.count + 1
        return min(order, self.count - 1)

    def _gops(self) -> Iterator[list[Plan]]:
        start, refresh = 0, refresh_of(self._settings)
        unstarted = KeyTimer(NO_LIMIT if refresh is None else self._settings.keyint)
        timer = unstarted.after(self._sources[0].duration)
        yield [self._structure.key_frame()]
        while True:
            length, is_due, wanted = 0, False, 1 if self._structure.in_order else self._structure.size
            while length < wanted and not is_due and self._read_to(start + length + 1) > start + length:
                length += 1
                duration = self._sources[start + length].duration
                is_due = timer.is_due(duration)
                timer = (unstarted if is_due else timer).after(duration)
            if not length:
                return
            if may_chain(self._structure, self._sequence) and self._shows_screen(start + length):
                yield self._structure.chain(start, length)
            else:
                length = self._fitting_length(start, length) if self._settings.looks_ahead else length
                yield self._structure.gop(start, length, refresh if is_due else None)
            start += length

    def _with_noise(self, gop: list[Plan]) -> list[Plan]:
        """Measures it once for a GOP, at its end. A key frame looks ahead for that."""
        if not self._settings.adds_grain or self._is_screen:
            return gop
        orders = [plan.position.order for plan in gop]
        last = max(orders) or self._read_to(0 if self._settings.low_delay else DISTANCE)
        if not last:
            return gop
        noise = noise_between(self._sources[last], self._sources[max(last - DISTANCE, min(orders) - 1, 0)])
        self._noise = self._noise if noise is None else noise
        return [replace(plan, noise=self._noise) for plan in gop]

    def _shows_screen(self, order: int) -> bool:
        return is_screen(self._settings, self._sources[order].plane(0), self._sequence.format.bit_depth)

    def _fitting_length(self, start: int, length: int) -> int:
        if length > LAST_GOP and self._read_to(start + length + 1) == start + length:
            length = (length + 1) // 2
        while (
            length > SHORTEST_GOP
            and unpredicted_share(self._sources[start + length], self._sources[start]) > LONGEST_SHARE
        ):
            length = (length + 1) // 2
        return length

    def _examined(self, gop: list[Plan]) -> list[_Picture]:
        last_users = {order: plan for plan in gop for order in (plan.position.order, *_matched(plan))}

        def examine(plan: Plan) -> _Picture:
            picture = self._examine(plan)
            for order in [order for order, user in last_users.items() if user is plan]:
                self._sources[order].shrink()
            return picture

        return share(examine, gop, self._threads)

    def _examine(self, plan: Plan) -> _Picture:
        """Finds a picture's motion into the first picture of each list, and whether it fades."""
        inter, own = self._sequence.inter, self._sources[plan.position.order]
        fades = inter.weighted_b if plan.type == B_SLICE else inter.weighted_p
        if not plan.references:
            return _Picture(
                replace(plan, spectrum=spectrum_of(own, self._settings)) if self._spectra else plan
            )
        is_used = self._settings.looks_ahead or fades
        if not (is_used or self._spectra):
            return _Picture(plan)
        orders, is_halved = _matched(plan), own.is_large and not self._is_screen
        matches = [match(own, self._sources[order], fades=fades, finest=int(is_halved)) for order in orders]
        for found in matches if self._is_screen else ():
            take_repeats(found, own)
        vectors = [array_of(found.block_field.vectors) for found in matches]
        rates = rates_of(own, matches, self._qp + plan.qp_offset + RATE_QP) * (
            HALVED_RATES if is_halved else 1
        )
        if is_used:
            plan = replace(plan, seeds=self._seeds(plan, vectors), weights=self._weights(plan, matches))
        if self._spectra:
            plan = replace(plan, spectrum=spectrum_of(own, self._settings, matches, rates))
        links = list(map(Link, orders, vectors, shares_of(rates, len(orders))))
        return _Picture(plan, links, float(fewest_bits(rates).mean()))

    def _seeds(self, plan: Plan, vectors: list[NDArray[Any]]) -> NDArray[Any]:
        """A screen jumps about, so its vectors into one picture say nothing of those into an older one."""
        own, others = self._sources[plan.position.order], []
        for order in plan.lists[0][1:] if self._is_screen and plan.type == P_SLICE else ():
            take_repeats(found := match(own, self._sources[order], fades=False), own)
            others.append(array_of(found.field.vectors))
        return np.stack([np.stack([first, *others], -1) for first in (vectors[0], vectors[-1])], -2)

    def _weights(self, plan: Plan, matches: list[Match]) -> Weights | None:
        if not any(found.fades for found in matches):
            return None
        own = self._sources[plan.position.order]

        def entry(order: int) -> tuple[Weight, ...]:
            weights = [weight_between(own, self._sources[order], plane) for plane in range(own.plane_count)]
            return (*weights, PLAIN, PLAIN)[:3]

        return Weights((WEIGHT_LOG2, WEIGHT_LOG2), tuple(tuple(map(entry, own)) for own in plan.lists if own))

    def _finish(self, window: deque[list[_Picture]]) -> Iterator[Planned]:
        """The first GOP of the window, which leaves it."""
        pictures, importance = [picture for gop in window for picture in gop], {}
        is_alone = self._settings.looks_ahead and self.count == 1  # and so coded as a still is
        if self._settings.looks_ahead and self._settings.propagation and not is_alone:
            format = self._sequence.format
            chain = [(each.plan.position.order, self._own_weight(each.plan), each.links) for each in pictures]
            importance = propagate(chain, (-(-format.height // BLOCK), -(-format.width // BLOCK)))
        done, density = window.popleft(), None
        if self._settings.looks_ahead and not is_alone:
            density = statistics.fmean(picture.density for picture in pictures if picture.links)
        for picture in done:
            plan = replace(picture.plan, density=density)
            plan = replace(plan, referenced=False, qp_offset=0) if is_alone else plan
            own = importance.get(plan.position.order)
            weighed = plan if own is None else self._weighed(plan, own)
            yield with_intra_offset(weighed, self._settings), self._around(plan, own)
        last = max(picture.plan.position.order for picture in done)
        kept = done[-1].plan.position.kept
        reach = max(past_reach(self._settings, screen=self._is_screen), 1)
        for order in [order for order in self._sources if order <= last - reach and order not in kept]:
            del self._sources[order]

    def _own_weight(self, plan: Plan) -> float:
        is_even = self._is_screen or self._settings.tune == "psnr"
        is_even = is_even or goes_by_level(self._settings, self._sequence.format)
        return 1 if is_even else darkness(self._sources[plan.position.order])

    def _weighed(self, plan: Plan, importance: NDArray[Any]) -> Plan:
        lowered = self._slope * np.log2(importance)
        mean = float(lowered.mean())
        by_reuse = mean - self._slope * math.log2(self._own_weight(plan))
        if self._raised is None:
            self._raised = (SCREEN_KEY_SHARE if self._is_screen else KEY_SHARE) * by_reuse
        correction = 0 if self._is_screen else min(CORRECTED_SHARE * by_reuse, MOST_CORRECTION)
        offset = self._raised - mean + (correction if plan.references else -correction)
        return replace(plan, qp_offset=offset, importance=2 ** (LOCAL_SHARE * (lowered - mean) / 3))

    def _around(self, plan: Plan, importance: NDArray[Any] | None) -> Neighbourhood | None:
        order = plan.position.order
        strength, distances = filtering_of(
            plan, self._first + order, self._settings, self._qp, screen=self._is_screen
        )
        self._read_to(order + max(distances, default=0))
        near = [distance for distance in distances if order + distance in self._sources]
        neighbours = {distance: self._sources[order + distance].bare() for distance in near}
        if not neighbours:
            return None
        around = Neighbourhood(neighbours, strength, min(self._qp, MAX_QP))
        if self._settings.temporal_filter_strengths:
            return replace(around, as_in_hm=True)
        around = replace(around, masking=self._settings.masking)
        if importance is None or self._raised is None:
            return around
        own = self._own_weight(plan)
        offset = self._raised - self._slope * math.log2(own)
        return replace(around, qp_offset=offset, reuse=importance / own - 1)
