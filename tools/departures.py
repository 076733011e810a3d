"""python -m tools.departures RUN.h5 TABLE.csv: what each departure from the paper is worth.

Each series of the preset `variants` is compared with the first of its name, trial by trial.
"""

import sys
from collections.abc import Iterator
from math import isnan
from pathlib import Path

from tools.report.markdown import write_gain
from turbohymp_cli.campaign.results.export import to_csv
from turbohymp_cli.campaign.results.results import Results, Row
from turbohymp_cli.campaign.results.store import load_results
from turbohymp_cli.files import write_whole
from turbohymp_cli.plotting.names import table_name


def list_losses(results: Results) -> Iterator[Row]:
    """The first series of a name has no losses, and is set in bold."""
    firsts = {series.name: series.label for series in results.series[::-1]}
    for series in results.series:
        first = firsts[series.name]
        for point in results.points:
            cell = results.cell(point, series.label)
            name = f"**{table_name(series)}**" if series.label == first else series.label
            row: Row = {"Series": name, "Case": point.case, "Trials": len(cell.used.trials)}
            row |= {"Failed": len(cell.used.failures), "RMSE": "", "NMSE": "", "Time": ""}
            if series.label != first:
                rmse, nmse, time = (
                    results.gain(point, first, series.label, metric)
                    for metric in ("rmse", "nmse", "seconds")
                )
                row |= {"RMSE": f"{write_gain(rmse)} dB", "NMSE": f"{write_gain(nmse)} dB"}
                row["Time"] = f"× {10 ** (time.value / 10):.1f}"
            for title, metric in (("Ellipses cover", "coverage"), ("Not converged", "unconverged")):
                share = cell.summary(metric).value
                row[title] = "" if isnan(share) else f"{100 * share:.0f} %"
            yield {key: str(value).removeprefix("+") for key, value in row.items()}


if __name__ == "__main__":
    write_whole(Path(sys.argv[2]), to_csv(list(list_losses(load_results(sys.argv[1])))))
