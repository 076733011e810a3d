"""The few mistakes that are worth a run of the estimator, chosen by the cheap screens."""

from collections.abc import Callable, Iterator
from functools import cache, cached_property
from itertools import islice

import numpy as np

from turbohymp_cli.checks.diagnosis import mistakes
from turbohymp_cli.checks.diagnosis.bearing_screen import agreement, bearings_of, closeness
from turbohymp_cli.checks.diagnosis.mistakes import Mistake
from turbohymp_cli.checks.diagnosis.pilot_screen import match_over_chance, pilot_match
from turbohymp_cli.model.arrays import Array
from turbohymp_cli.model.capture import Capture, copy_with

_MOST_IN_SPACE, _MOST_IN_TIME = 5, 3
_BETTER_AGREEMENT, _NEAR_THE_BEST = 0.01, 0.75
"""A mistake of geometry must gain the first, and reach this share of the best agreement."""
_LEAST_AGREEMENT = 0.55
"""Of 30 clean frames on random layouts, the lowest had 0.73. Diffuse paths cost 0.15."""
_PRICE_OF_A_STATION = 0.04
"""In agreement. A BS that hears little, or only its broadside, is not blamed along with others."""
_BETTER_MATCH = 0.3
"""Nats at one BS. Wrong pilots match by chance within about a third of this."""
_UNHEARD = 1.25
"""Below this `match_over_chance`, a BS shows no sign of the pilots."""
_DELAYS = (1, -1, 2, -2, 3, -3, 4, -4)
_FEW_STATIONS, _MOST_SCREENS = 6, 200
"""Sets of BSs are climbed from each single one only among so few. No family gets more screens."""


class Shortlist:
    """The guesses for one capture. Each screen runs once, and only when it is asked for."""

    def __init__(self, capture: Capture, no_user_heard: bool = False) -> None:
        """`no_user_heard` tells that the estimator found no pilot in the samples of any BS."""
        self.capture, self._no_user_heard = capture, no_user_heard

    @cached_property
    def pilots_are_lost(self) -> bool:
        """Whether the screen, too, hears no pilot. No geometry or statistics can mend that."""
        received, pilots = self.capture.received, self.capture.pilots
        return self._no_user_heard and bool(match_over_chance(received, pilots).max() < _UNHEARD)

    def in_space(self, gain: float = _BETTER_AGREEMENT) -> list[Mistake]:
        """Those that raise the bearings' agreement by this much, the best first."""
        if self.pilots_are_lost:
            return []
        best = max(score for score, _ in self._agreements)
        least = max(agreement(self._closeness) + gain, _NEAR_THE_BEST * best, _LEAST_AGREEMENT)
        ranked = []
        for score, guess in self._agreements:
            singled_out = len(guess.stations) % self.capture.sizes["Q"]
            if score > least:
                ranked.append((score - _PRICE_OF_A_STATION * singled_out, guess))
        return _best_first(ranked)[:_MOST_IN_SPACE]

    @cached_property
    def in_time(self) -> list[Mistake]:
        """Those that let fewer pilots explain the samples, the best first.

        To the screen, conjugated, reversed or shifted pilots are the same as such samples.
        """
        capture, received = self.capture, self.capture.received
        delays = np.array([each for each in _DELAYS if 8 * abs(each) < capture.sizes["L"]])
        versions = [received, received.conj(), received[:, ::-1]]
        versions += [np.roll(received, -delay, axis=1) for delay in delays]
        matches = pilot_match(np.stack(versions), capture.pilots)
        conjugated, backwards, *shifted = matches[1:] - matches[0]

        scored = [
            (conjugated[stations].sum(), mistakes.swapped_i_and_q(capture, stations))
            for stations in _gaining(conjugated)
        ]
        by_delay = dict(zip(delays, shifted, strict=True))
        for own in _likely_delays(delays, np.array(shifted)):
            score = sum(by_delay[delay][q] for q, delay in enumerate(own) if delay)
            scored.append((score, mistakes.delayed(capture, own)))
        of_book = {"conjugated-pilots": conjugated, "reversed-pilots": backwards}
        scored += [(of_book[guess.kind].sum(), guess) for guess in mistakes.of_pilots(capture)]
        least = max(_BETTER_MATCH, max(score for score, _ in scored) / 2)
        return _best_first([pair for pair in scored if pair[0] > least])[:_MOST_IN_TIME]

    @cached_property
    def _heard(self) -> list[Array]:
        return bearings_of(self.capture)

    @cached_property
    def _closeness(self) -> list[Array]:
        return closeness(self.capture, self._heard)

    @cached_property
    def _agreements(self) -> list[tuple[float, Mistake]]:
        capture = self.capture
        others = [
            *mistakes.of_geometry(capture),
            *islice(mistakes.of_station_order(capture), _MOST_SCREENS),
        ]
        return [
            *self._best_stations(mistakes.reversed_antennas),
            *self._best_stations(mistakes.alternating_signs),
            *((agreement(self._closeness_after(guess)), guess) for guess in others),
        ]

    def _closeness_after(self, guess: Mistake) -> list[Array]:
        mended = copy_with(self.capture, **guess.fields)
        return closeness(mended, bearings_of(mended) if "received" in guess.fields else self._heard)

    def _best_stations(
        self, change: Callable[[Capture, Array], Mistake]
    ) -> Iterator[tuple[float, Mistake]]:
        """The change at the BSs where it helps most, at that set less each BS, and at all."""
        count = self.capture.sizes["Q"]
        before = self._closeness
        after = self._closeness_after(change(self.capture, np.ones(count, bool)))

        @cache
        def score(stations: frozenset[int]) -> float:
            near = [after[q] if q in stations else before[q] for q in range(count)]
            return agreement(near) if stations else -1.0

        def climb(stations: frozenset[int]) -> frozenset[int]:
            """Adds or drops one BS at a time."""
            while score.cache_info().currsize < _MOST_SCREENS:
                better = max((stations ^ {q} for q in range(count)), key=score)
                if score(better) <= score(stations):
                    break
                stations = better
            return stations

        singles = [frozenset([q]) for q in range(count if count <= _FEW_STATIONS else 0)]
        best = max(map(climb, [frozenset(range(count)), frozenset(), *singles]), key=score)
        sets = dict.fromkeys([frozenset(range(count)), best, *(best - {q} for q in sorted(best))])
        for each in filter(None, sets):
            yield score(each), change(self.capture, np.isin(np.arange(count), list(each)))


def _gaining(gains: Array) -> Iterator[Array]:
    """The BSs that gain clearly; and all of them, if the others may only hear too little."""
    clear = gains > _BETTER_MATCH
    if clear.any() and gains.min() > -_BETTER_MATCH:
        yield np.ones(len(gains), bool)
    if clear.any() and not clear.all():
        yield clear


def _likely_delays(delays: Array, gains: Array) -> Iterator[Array]:
    """The best common delay, and each BS's own, from the gains (delays, Q) of the match."""
    if not len(delays):
        return
    common = gains.sum(axis=1).argmax()
    vectors = [delays[common] * each for each in _gaining(gains[common])]
    vectors.append(np.where(gains.max(axis=0) > _BETTER_MATCH, delays[gains.argmax(axis=0)], 0))
    yield from (np.array(each) for each in dict.fromkeys(map(tuple, vectors)) if any(each))


def _best_first(ranked: list[tuple[float, Mistake]]) -> list[Mistake]:
    """Those that differ only by rounding keep their order."""
    return [guess for _, guess in sorted(ranked, key=lambda pair: -round(pair[0], 4))]
