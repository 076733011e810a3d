"""Every table of the manual, by the name of its block. A series is given by its label."""

from collections.abc import Callable
from functools import partial
from itertools import takewhile
from pathlib import Path

from tools.report.cells import (
    Cell,
    gap,
    in_decibels,
    measure_gap,
    outliers,
    percent,
    plain,
    right_frames,
    with_interval,
    wrong_users,
)
from tools.report.layouts import Figure, Table, by_figure, by_point, by_series
from tools.report.markdown import write_table
from tools.report.measured import Measured
from tools.report.mistakes import write_mistakes
from turbohymp_cli.cli.verdict.claims import BENCHMARKS
from turbohymp_cli.cli.verdict.claims import TURBO as PAPERS
from turbohymp_cli.scenario.presets import GROUPS, presets, read_purpose

BLOCK, TURBO = "block-hymp", "turbo-hymp"
LOCATED, UNTOLD = "Block-HyMP, users located", "Block-HyMP, no statistics"
MARGINAL, DECOUPLED = "marginal-crb", "decoupled-crb"
LOCATED_LIMIT = "Decoupled CRB, users located"
SEARCH, FRAME_BY_FRAME = "Block-HyMP, no priors", "Search, frame by frame"
BEARABLE_DB = 2
"""An assumption of the paper is taken to hold while Turbo-HyMP's NMSE loses less than this."""

_USERS: dict[str, Callable[[str], Cell]] = {
    "Detection errors": partial(with_interval, metric="p_error"),
    "NMSE (dB)": in_decibels,
}
_HEALTH = {
    "Ellipses cover (%)": percent(BLOCK, "coverage"),
    "Wrong users (%)": wrong_users(BLOCK),
    "Flagged (%)": percent(BLOCK, "misfit"),
}
_UNDER_RAMPS = {
    "NMSE (dB)": in_decibels(TURBO),
    "Detection errors": plain(TURBO, "p_error"),
    "RMSE (m)": plain(TURBO),
    "Flagged (%)": percent(TURBO, "misfit"),
}


def _list_presets(folder: Path) -> str:
    listed = {name for names in GROUPS.values() for name in names}
    groups = GROUPS | {"Older names": tuple(name for name in presets() if name not in listed)}
    tables = {
        title: write_table([["Preset", "Purpose"], *([f"`{n}`", read_purpose(n)] for n in names)])
        for title, names in groups.items()
    }
    return "\n\n".join(f"## {title}\n\n{table}" for title, table in tables.items())


def _find_where_assumptions_hold(folder: Path) -> str:
    """The two sweeps share their seed, and the slowest targets stand for the paper's model."""
    speeds, bands = Measured(folder, "vs_speed"), Measured(folder, "vs_bandwidth")
    still = speeds.get(speeds.points[0], TURBO, "nmse")

    def last(sweep: Measured, unit: str) -> str:
        def holds(point: str) -> bool:
            return measure_gap(sweep.get(point, TURBO, "nmse"), still, "nmse").value < BEARABLE_DB

        held = list(takewhile(holds, sweep.points))
        return held[-1] + unit if held else f"less than {sweep.points[0]}{unit}"

    return write_table(
        [
            ["Assumption", f"The NMSE loses under {BEARABLE_DB} dB up to", "Scenario"],
            ["Still targets", last(speeds, " m/s per axis, at 28 GHz"), speeds.describe_source()],
            ["One narrow band", last(bands, ", sent as OFDM"), bands.describe_source()],
        ]
    )


# fmt: off
_HEADLINE = [
    Figure("Position RMSE at the paper's defaults", "vs_power", "10",
           "Turbo-HyMP {} m, Benchmark IV {} m, Block-HyMP {} m. "
           "Benchmark I has {} m, with outliers in {} of the trials",
           [*map(plain, (PAPERS, "valse-gamp", BLOCK, "amp-music")), outliers("amp-music")]),
    Figure("Block-HyMP's gap to the marginal Cramér–Rao bound at 20 dBm", "limit_vs_power", "20",
           "{} dB; its 95 % ellipses cover {} %",
           [gap(BLOCK, MARGINAL), percent(BLOCK, "coverage")]),
    Figure("RMSE with lines of sight, diffuse paths and phase errors", "real_channels", "all three",
           "Block-HyMP {} m, where the bound is {} m", [plain(BLOCK), plain(DECOUPLED)]),
    Figure("Frames in which all targets are found without priors, at 20 dBm", "search", "20",
           "{} %", [right_frames(SEARCH)]),
]
# fmt: on

TABLES: dict[str, Table] = {
    "headline": by_figure(_HEADLINE),
    "presets": _list_presets,
    "mistakes-by-group": partial(write_mistakes, by="group"),
    "mistakes": partial(write_mistakes, by="mistake"),
    "defaults": by_series(
        "vs_power",
        [PAPERS, *BENCHMARKS, BLOCK],
        {
            "RMSE (m)": with_interval,
            "Outliers": outliers,
            "Median error (m)": partial(plain, metric="error_median"),
            **_USERS,
            "Time (s)": partial(plain, metric="seconds"),
        },
        {"10": ""},
    ),
    "other-targets": by_point(
        "paper_scenes",
        "Case",
        {
            f"{name}: {measure}": cell
            for name, series in (("Turbo-HyMP", PAPERS), ("I", "amp-music"), ("IV", "valse-gamp"))
            for measure, cell in (("RMSE (m)", plain(series)), ("outliers", outliers(series)))
        },
    ),
    "assumptions": _find_where_assumptions_hold,
    "turbo-vs-speed": by_point("vs_speed", "Speed per axis (m/s)", _UNDER_RAMPS),
    "turbo-vs-bandwidth": by_point("vs_bandwidth", "Bandwidth", _UNDER_RAMPS),
    "limit-vs-power": by_point(
        "limit_vs_power",
        "Power (dBm)",
        {
            "Limit (m)": plain(MARGINAL),
            "RMSE (m)": plain(BLOCK),
            "Gap (dB)": gap(BLOCK, MARGINAL),
            "Ellipses cover (%)": percent(BLOCK, "coverage"),
            "Gap of Turbo-HyMP, ML start (dB)": gap(TURBO, MARGINAL),
            "NMSE over the oracle's (dB)": gap(BLOCK, "oracle-lmmse", "nmse_all"),
        },
    ),
    "limit-scenes": by_point(
        "limit_scenes",
        "Change",
        {
            "Limit (m)": plain(DECOUPLED),
            "Gap (dB)": gap(BLOCK, DECOUPLED),
            "Ellipses cover (%)": percent(BLOCK, "coverage"),
            "Gap with no statistics (dB)": gap(UNTOLD, DECOUPLED),
            "Gap of Turbo-HyMP, ML start (dB)": gap(TURBO, DECOUPLED),
            "Its ellipses cover (%)": percent(TURBO, "coverage"),
        },
    ),
    "pilots": by_point(
        "pilots",
        "Pilots",
        {
            "Gap (dB)": gap(BLOCK, MARGINAL),
            "Ellipses cover (%)": percent(BLOCK, "coverage"),
            "NMSE (dB)": in_decibels(BLOCK),
            "Over the oracle's (dB)": gap(BLOCK, "oracle-lmmse", "nmse"),
        },
    ),
    "baselines": by_series(
        "baselines",
        [BLOCK, "mmv-amp", "mmv-amp, independent antennas", "covariance-ml"],
        _USERS,
        {"10": ""},
    ),
    "everything": by_point(
        "everything",
        "Frame",
        {
            "Limit (m)": plain(DECOUPLED),
            "RMSE (m)": plain(BLOCK),
            "Gap (dB)": gap(BLOCK, DECOUPLED),
            "Gap, no statistics (dB)": gap("Block-HyMP, no statistics", DECOUPLED),
            "Users' median error (m)": plain(BLOCK, "user_error"),
            "Its limit (m)": plain(DECOUPLED, "user_error"),
            **_HEALTH,
        },
    ),
    "real-channels": by_point(
        "real_channels",
        "Effect",
        {
            "Limit (m)": plain(DECOUPLED),
            "RMSE (m)": plain(BLOCK),
            "Gap (dB)": gap(BLOCK, DECOUPLED),
            "Gap, users located (dB)": gap(LOCATED, DECOUPLED),
            **_HEALTH,
            "RMSE of Turbo-HyMP, ML start (m)": plain(TURBO),
        },
    ),
    "receiver-flaws": by_point(
        "receiver_flaws",
        "Flaw",
        {
            "Limit (m)": plain(DECOUPLED),
            "Gap (dB)": gap(BLOCK, DECOUPLED),
            **_HEALTH,
            "Gap with no statistics (dB)": gap(UNTOLD, DECOUPLED),
            "Ellipses then cover (%)": percent(UNTOLD, "coverage"),
        },
    ),
    **{
        name: by_point(
            "delay_doppler",
            "Case",
            {
                "RMSE (m)": plain(series),
                "Gap (dB)": gap(series, limit),
                "Ellipses cover (%)": percent(series, "coverage"),
                "Velocity RMSE (m/s)": plain(series, "velocity_rmse"),
                "Its gap (dB)": gap(series, limit, "velocity_rmse"),
                "Its ellipses cover (%)": percent(series, "velocity_coverage"),
                "Wrong users (%)": wrong_users(series),
            },
        )
        for name, series, limit in [
            ("delay-doppler", BLOCK, DECOUPLED),
            ("delay-doppler-located", LOCATED, LOCATED_LIMIT),
        ]
    },
    "search": by_point(
        "search",
        "Power (dBm)",
        {
            "Right (%)": right_frames(SEARCH),
            "Wrong but sure (%)": percent(SEARCH, "sure_and_wrong"),
            "Ellipses cover (%)": percent(SEARCH, "coverage"),
            "MUSIC is right (%)": right_frames("music-mdl"),
        },
    ),
    "search-scenes": by_point(
        "search_scenes",
        "Scene",
        {
            "Right (%)": right_frames(BLOCK),
            "Mean confidence (%)": percent(BLOCK, "confidence"),
            "Right and sure (%)": percent(BLOCK, "right_and_sure"),
            "Wrong but sure (%)": percent(BLOCK, "sure_and_wrong"),
            "Ellipses cover (%)": percent(BLOCK, "coverage"),
            "MUSIC is right (%)": right_frames("music-mdl"),
        },
        files=("search_scenes", "reliability"),
    ),
    "tracking": by_series(
        "tracking",
        [MARGINAL, BLOCK, TURBO, "ml-gamp"],
        {
            "RMSE (m)": with_interval,
            "Ellipses cover (%)": partial(percent, metric="coverage"),
            "Tracks lost (%)": partial(percent, metric="track_loss"),
        },
        {"": ""},
    ),
    "tracking-births": by_series(
        "tracking_births",
        ["Tracker", "Search + Kalman filter", FRAME_BY_FRAME],
        {
            "GOSPA (m)": partial(with_interval, metric="gospa"),
            "ellipses cover (%)": partial(percent, metric="coverage"),
            "switches a run": partial(plain, metric="track_switches"),
        },
        {"0": "0 dBm: ", "15": "15 dBm: "},
    ),
    "planning": by_point(
        "limit_vs_power",
        "Layout",
        {"Limit (m)": plain(DECOUPLED), "Block-HyMP's RMSE (m)": with_interval(BLOCK)},
        files=("planning",),
    ),
}
