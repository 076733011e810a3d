"""The few mistakes that are worth a run of the estimator, chosen by the cheap screens."""

from collections.abc import Callable, Iterator
from functools import cache
from itertools import islice

import numpy as np

from turbohymp_cli.diagnosis import mistakes
from turbohymp_cli.diagnosis.bearing_screen import agreement
from turbohymp_cli.diagnosis.mistakes import Mistake
from turbohymp_cli.diagnosis.pilot_screen import pilot_match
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
_DELAYS = (1, -1, 2, -2, 3, -3, 4, -4)
_FEW_STATIONS, _MOST_SCREENS = 6, 200
"""Sets of BSs are climbed from each single one only among so few. No family gets more screens."""


def in_space(capture: Capture, gain: float = _BETTER_AGREEMENT) -> list[Mistake]:
    """Those that raise the bearings' agreement by this much, the best first."""
    guesses = [
        *_best_stations(capture, mistakes.reversed_antennas),
        *_best_stations(capture, mistakes.alternating_signs),
        *mistakes.of_geometry(capture),
        *islice(mistakes.of_station_order(capture), _MOST_SCREENS),
    ]
    scores = [agreement(copy_with(capture, **guess.fields)) for guess in guesses]
    least = max(agreement(capture) + gain, _NEAR_THE_BEST * max(scores), _LEAST_AGREEMENT)
    ranked = []
    for guess, score in zip(guesses, scores, strict=True):
        singled_out = len(guess.stations) % capture.sizes["Q"]
        if score > least:
            ranked.append((score - _PRICE_OF_A_STATION * singled_out, guess))
    return _best_first(ranked)[:_MOST_IN_SPACE]


def in_time(capture: Capture) -> list[Mistake]:
    """Those that let fewer pilots explain the samples, the best first."""
    before = pilot_match(capture.received, capture.pilots)

    def gains(guess: Mistake) -> Array:
        mended = copy_with(capture, **guess.fields)
        return pilot_match(mended.received, mended.pilots) - before

    conjugated = gains(mistakes.swapped_i_and_q(capture, np.ones(len(before), bool)))
    guesses = [
        *(mistakes.swapped_i_and_q(capture, each) for each in _gaining(conjugated)),
        *(mistakes.delayed(capture, each) for each in _likely_delays(capture, before)),
        *mistakes.of_pilots(capture),
    ]
    scores = [gains(guess).sum() for guess in guesses]
    least = max(_BETTER_MATCH, max(scores) / 2)
    ranked = [pair for pair in zip(scores, guesses, strict=True) if pair[0] > least]
    return _best_first(ranked)[:_MOST_IN_TIME]


def _gaining(gains: Array) -> Iterator[Array]:
    """The BSs that gain clearly; and all of them, if the others may only hear too little."""
    clear = gains > _BETTER_MATCH
    if clear.any() and gains.min() > -_BETTER_MATCH:
        yield np.ones(len(gains), bool)
    if clear.any() and not clear.all():
        yield clear


def _likely_delays(capture: Capture, before: Array) -> Iterator[Array]:
    """The best common delay, and each BS's own."""
    delays = np.array([delay for delay in _DELAYS if 8 * abs(delay) < capture.sizes["L"]])
    if not len(delays):
        return
    shifted = (np.roll(capture.pilots, delay, axis=0) for delay in delays)
    gains = np.array([pilot_match(capture.received, pilots) - before for pilots in shifted])
    common = gains.sum(axis=1).argmax()
    vectors = [delays[common] * each for each in _gaining(gains[common])]
    vectors.append(np.where(gains.max(axis=0) > _BETTER_MATCH, delays[gains.argmax(axis=0)], 0))
    yield from (np.array(each) for each in dict.fromkeys(map(tuple, vectors)) if any(each))


def _best_stations(capture: Capture, change: Callable[[Capture, Array], Mistake]) -> list[Mistake]:
    """The change at the set of BSs where it helps most, at that set less each BS, and at all."""
    count = capture.sizes["Q"]

    @cache
    def score(stations: frozenset[int]) -> float:
        if not stations:
            return -1.0
        fields = change(capture, np.isin(np.arange(count), list(stations))).fields
        return agreement(copy_with(capture, **fields))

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
    return [change(capture, np.isin(np.arange(count), list(each))) for each in sets if each]


def _best_first(ranked: list[tuple[float, Mistake]]) -> list[Mistake]:
    """Those that differ only by rounding keep their order."""
    return [guess for _, guess in sorted(ranked, key=lambda pair: -round(pair[0], 6))]
