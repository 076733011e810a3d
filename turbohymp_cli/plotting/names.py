"""What the field calls the built-in series."""

from turbohymp_cli.scenario.schema import Series

NAMES = {
    "turbo-hymp": "Turbo-HyMP",
    "block-hymp": "Block-HyMP",
    "amp-music": "Benchmark I",
    "music-amp": "Benchmark II",
    "music-gamp": "Benchmark III",
    "valse-gamp": "Benchmark IV",
    "sbl": "Benchmark V",
    "ml-gamp": "ML + GAMP",
    "mmv-amp": "MMV-AMP",
    "covariance-ml": "Covariance ML",
    "music-mdl": "MUSIC + MDL",
    "bcrb": "BCRB",
    "marginal-crb": "Marginal CRB",
    "decoupled-crb": "Decoupled CRB",
    "oracle-lmmse": "Oracle LMMSE",
    "state-evolution": "State evolution",
}


def display_name(series: Series) -> str:
    """Its name in a legend. A label that the user has chosen stays as it is."""
    if series.label != series.name or series.name not in NAMES:
        return series.label
    notes = [", as printed"] * is_as_printed(series) + [", no priors"] * (not series.priors)
    return NAMES[series.name] + "".join(notes)


def is_as_printed(series: Series) -> bool:
    return series.name in NAMES and series.options.get("variant") == "paper"
