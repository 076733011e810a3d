"""Tests from sample to sample: bursts, drop-outs, drift, correlation and clipping."""

from collections.abc import Iterator

import numpy as np

from turbohymp_cli.inference.compiled import kernel
from turbohymp_cli.inference.small_algebra import squared
from turbohymp_cli.inference.thresholds import LAGS, limits
from turbohymp_cli.model import wording
from turbohymp_cli.model.arrays import Array, adjoint, power
from turbohymp_cli.model.findings import Finding


def in_time(samples: Array, first: int, tested: Array) -> Iterator[Finding]:
    """Findings on the columns from `first` on of samples (Q, L, N), which should be white noise."""
    stations, length, antennas = samples.shape
    limit = limits(stations, length, first, antennas - first)
    shares, lags = _in_time(samples, first)
    if (off := tested & (shares.max(axis=1) > limit.sample[1])).any():
        place = shares[off].max(axis=0).argmax()
        yield Finding(
            "noise-burst",
            f"At {wording.stations(off)}, the noise has a burst, at sample index {place}.",
            off,
        )
    if (off := tested & (shares.min(axis=1) < limit.sample[0])).any():
        place = shares[off].min(axis=0).argmin()
        yield Finding(
            "noise-dropout",
            f"At {wording.stations(off)}, the noise drops out, at sample index {place}.",
            off,
        )
    early = shares[:, : length // 2].sum(axis=1)
    if (off := tested & ((early < limit.half[0]) | (early > limit.half[1]))).any():
        yield Finding(
            "noise-drift",
            f"At {wording.stations(off)}, the level of the noise changes during the frame.",
            off,
        )
    if (off := tested & (lags > limit.lag)).any():
        yield Finding(
            "noise-correlation",
            f"At {wording.stations(off)}, the noise is correlated from sample to sample.",
            off,
        )


def lacks_a_branch(received: Array) -> Array:
    """The BSs (Q,) whose samples have only I or only Q, up to single precision."""
    real, imaginary = (abs(part).max(axis=(1, 2)) for part in (received.real, received.imag))
    return np.minimum(real, imaginary) < 1e-6 * np.maximum(real, imaginary)


def saturation(received: Array) -> Iterator[Finding]:
    """Of a continuous law, one sample is the largest. Coarse steps make a few more."""
    counts = _at_the_rail(np.ascontiguousarray(received).view(float).reshape(len(received), -1))
    if (off := counts > 10 + 0.01 * received[0].size).any():
        yield Finding(
            "clipping",
            f"At {wording.stations(off)}, many samples share the largest value: clipping.",
            off,
        )


@kernel
def _at_the_rail(parts: Array) -> Array:
    counts = np.zeros(len(parts))
    for q in range(len(parts)):
        rail = 0.0
        for value in parts[q]:
            if abs(value) > rail:
                rail, counts[q] = abs(value), 0
            counts[q] += abs(value) == rail
    return counts


def decorrelate(samples: Array) -> Array:
    """Samples (Q, L, N) with their spatial correlation taken out, for `in_time`."""
    values, vectors = np.linalg.eigh(adjoint(samples) @ samples)
    floor = 1e-12 * power(samples).sum(axis=(1, 2))[:, None] + 1e-300
    return samples @ (vectors / np.sqrt(np.maximum(values, floor))[:, None])


@kernel
def _in_time(samples: Array, first: int) -> tuple[Array, Array]:
    """Each sample's share of the energy, and the largest squared correlation at a few lags."""
    stations, length, antennas = samples.shape
    shares, lags = np.zeros((stations, length)), np.zeros(stations)
    for q in range(stations):
        total = 1e-300
        for l in range(length):
            for n in range(first, antennas):
                shares[q, l] += squared(samples[q, l, n])
            total += shares[q, l]
        for l in range(length):
            shares[q, l] /= total
        for lag in range(1, min(LAGS, length - 1) + 1):
            correlation = 0j
            for l in range(length - lag):
                for n in range(first, antennas):
                    correlation += samples[q, l, n] * samples[q, l + lag, n].conjugate()
            terms = length**2 * (antennas - first) / (length - lag)
            lags[q] = max(lags[q], squared(correlation * (1 / total)) * terms)
    return shares, lags
