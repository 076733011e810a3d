"""What a frame costs `block-hymp` where it needs more than the paper's model, in clean frames."""

from functools import partial
from typing import Any

from benchmarks.ratios import Times, estimate_job, side_by_side

CASES: dict[str, dict[str, Any]] = {
    "offsets of ±0.07 cycles": {"user_frequency_offset_hz": 350},
    "offsets of ±0.5 cycles": {"user_frequency_offset_hz": 2500},
    "offsets of ±2 cycles": {"user_frequency_offset_hz": 10_000},
    "one interferer at 15 dB": {"interferers": 1},
    "two interferers at 30 dB": {"interferers": 2, "interferer_level_db": 30},
    "noise spread over 10 dB": {"noise_spread_db": 10},
    "10 m/s at 28 GHz": {"target_speed": 10, "carrier_hz": 28e9},
    "OFDM over 10 MHz": {"waveform": "ofdm", "bandwidth_hz": 1e7, "noise_psd_dbm_hz": -179},
}
"""Each row of the table, with the system keys that make its frames."""


def beside_clean(rounds: int) -> Times:
    """Each case beside the same trials without it."""
    clean = partial(estimate_job, power_dbm=20)
    return {
        label: side_by_side([partial(clean, **system), clean], rounds)
        for label, system in CASES.items()
    }
