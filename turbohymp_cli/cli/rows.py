"""The frame of the tables of `run` and `show`: a row for each point and series."""

from collections.abc import Callable

from turbohymp_cli.campaign.results.results import Results
from turbohymp_cli.cli.console import print_table
from turbohymp_cli.plotting.names import table_name
from turbohymp_cli.scenario.schema import DEFAULT_CASE, Point, as_text, symbol_of


def print_rows(
    results: Results,
    headings: list[str],
    cells: Callable[[Point, str], list[str] | None],
    along: str | None = None,
) -> None:
    """`cells` gives a row's values, or None for no row. The key `along` gets no column."""
    cases = any(point.case != DEFAULT_CASE for point in results.points)
    keys = [key for key in results.scenario.sweep if key != along]
    sections = []
    for point in results.points:
        place = [point.case] if cases else []
        place += [as_text(point.values[key]) for key in keys]
        rows = []
        for series in results.series:
            planned = along or (point.key, series.label) in results.cells
            if planned and (values := cells(point, series.label)):
                rows.append([*place, table_name(results.series_at(point, series)), *values])
        sections.append(rows)
    titles = ["case"] if cases else []
    titles += [*map(symbol_of, keys), "series"]
    print_table(titles + headings, filter(None, sections), text_columns=len(titles))
