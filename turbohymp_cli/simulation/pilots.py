"""Pilot matrices (L, K) whose entries have unit mean power."""

from itertools import count
from math import isqrt

import numpy as np

from turbohymp_cli.errors import InputError
from turbohymp_cli.model.arrays import Array, power
from turbohymp_cli.model.streams import Quantity, Streams
from turbohymp_cli.model.system import System

INDEPENDENT_KINDS = ("gaussian", "qpsk")
"""Their entries are independent and have zero mean, as the paper assumes."""


def pilots_of(system: System, streams: Streams, given: Array | None = None) -> Array:
    """X̄, with the transmit power. Of a `given` matrix, the first L rows and K columns."""
    if given is not None or system.pilot_file:
        pilots = own_pilots(system, given)
    elif system.pilots in _IMPERFECT:
        pilots = _IMPERFECT[system.pilots](system, streams)
    else:
        pilots = draw_pilots(system.pilots, system.pilot_length, system.users, streams)
    pilots *= np.sqrt(system.power_watts)
    return pilots


def own_pilots(system: System, given: Array | None) -> Array:
    """The first L rows and K columns of a user's matrix, at unit mean power."""
    length, users = system.pilot_length, system.users
    if given is None:
        raise InputError(f"pilots: only a scenario reads '{system.pilots}'; pass the matrix itself")
    if np.ndim(given) != 2 or np.less(np.shape(given), (length, users)).any():
        raise InputError(
            f"expected pilots of shape (L, K) with at least L = {length} and K = {users}, "
            f"got {np.shape(given)}"
        )
    pilots = np.asarray(given, complex)[:length, :users]
    if not (sent := pilots.any(axis=0)).all():
        raise InputError(f"pilot {sent.argmin()} is zero in all of its {length} samples")
    return pilots / np.sqrt(power(pilots).mean())


def draw_pilots(kind: str, length: int, users: int, streams: Streams) -> Array:
    """Gaussian, QPSK, Zadoff–Chu or partial DFT pilots, (L, K)."""
    if kind == "gaussian":
        return streams.complex_normal(Quantity.PILOTS, (length, users), 1.0)
    if kind == "qpsk":
        quadrant = (4 * streams.uniform(Quantity.PILOTS, (length, users))).astype(int)
        return np.exp(0.5j * np.pi * (np.arange(4) + 0.5))[quadrant]
    if kind == "zadoff-chu":
        return _zadoff_chu(length, users)
    return _partial_dft(length, users, streams.generator(Quantity.PILOTS))


def _zadoff_chu(length: int, users: int) -> Array:
    """All cyclic shifts of root 1, then of root 2, and so on, cut to L samples.

    The period is the first odd prime from L up that has enough sequences for all users.
    """
    period = next(
        n
        for n in count(max(length, 3))
        if n * (n - 1) >= users and all(n % d for d in range(2, isqrt(n) + 1))
    )
    root, shift = np.divmod(np.arange(users), period)
    sample = (np.arange(length)[:, None] + shift) % period
    return _roots_of_unity(period)[(root + 1) * (sample * (sample + 1) // 2) % period]


def _partial_dft(length: int, users: int, generator: np.random.Generator) -> Array:
    """L random rows of the DFT matrix of size max(K, L)."""
    size = max(length, users)
    rows = generator.permutation(size)[:length]
    return _roots_of_unity(size)[np.outer(rows, np.arange(users)) % size]


def _roots_of_unity(size: int) -> Array:
    return np.exp(-2j * np.pi * np.arange(size) / size)


def _gaussian(system: System, streams: Streams) -> Array:
    return draw_pilots("gaussian", system.pilot_length, system.users, streams)


def _filtered(system: System, streams: Streams) -> Array:
    """Their spectrum falls linearly in dB from the centre of the band to its edges."""
    edge = 2 * abs(np.fft.fftfreq(system.pilot_length))
    spectrum = 10 ** (-system.pilot_rolloff_db * edge / 10)
    response = np.sqrt(spectrum / spectrum.mean())[:, None]
    return np.fft.ifft(response * np.fft.fft(_gaussian(system, streams), axis=0), axis=0)


def _offset(system: System, streams: Streams) -> Array:
    return (_gaussian(system, streams) + system.pilot_offset) / np.hypot(1, system.pilot_offset)


def _on_off(system: System, streams: Streams) -> Array:
    """Zeros and ones. Each user sends at least one sample."""
    draws = streams.uniform(Quantity.PILOTS, (system.pilot_length, system.users))
    on = (draws < system.pilot_duty) | (draws == draws.min(axis=0))
    return on / np.sqrt(on.mean()) + 0j


def _zero_padded(system: System, streams: Streams) -> Array:
    sent = np.arange(system.pilot_length) < max(round(system.pilot_duty * system.pilot_length), 1)
    return _gaussian(system, streams) * (sent / np.sqrt(sent.mean()))[:, None]


def _shared(system: System, streams: Streams) -> Array:
    """Users with consecutive numbers have the same pilot."""
    return _gaussian(system, streams)[:, np.arange(system.users) // system.pilot_reuse]


_IMPERFECT = {
    "filtered": _filtered,
    "offset": _offset,
    "on-off": _on_off,
    "zero-padded": _zero_padded,
    "shared": _shared,
}
