"""A pilot matrix in a file of its own, or in a capture."""

from pathlib import Path

import numpy as np

from turbohymp_cli.captures.containers import opened
from turbohymp_cli.errors import InputError
from turbohymp_cli.model.arrays import Array, as_array, check_shape


def load_pilots(path: Path) -> Array:
    """(L, K): the array named `pilots`, or else the only one."""
    with opened(path) as container:
        readers = container.readers
        if "pilots" not in readers and len(readers) != 1:
            names = ", ".join(sorted(readers)[:10]) or "nothing"
            raise InputError(f"expected one array, or one named 'pilots'; the file has {names}")
        name = "pilots" if "pilots" in readers else next(iter(readers))
        pilots = as_array(name, np.asarray(readers[name]()), complex)
        check_shape(name, pilots, "LK", {})
    return pilots
