"""GNU Octave's text format, which its `save` writes by default, even into a .mat file."""

import re
from collections.abc import Callable
from functools import partial

import numpy as np

from turbohymp_cli.errors import InputError
from turbohymp_cli.model.arrays import Array


def read_octave_text(text: str) -> dict[str, Callable[[], Array]]:
    """A reader for each variable. The fields of a struct count as variables."""
    entries = (entry.partition("\n") for entry in re.split(r"(?m)^# name: ", text)[1:])
    return {
        name.strip(): partial(_array, name.strip(), body)
        for name, _, body in entries
        if not body.startswith("# type: scalar struct")
    }


def _array(name: str, body: str) -> Array:
    header = dict(re.findall(r"(?m)^# (\w+): (.*?)\s*$", body))
    kind = header["type"]
    if not kind.endswith(("matrix", "scalar", "bool", "range")) or "sparse" in kind:
        raise InputError(f"{name}: expected a full numeric array, got Octave's '{kind}'")
    words = re.sub(r"(?m)^#.*|[(),]", " ", body).replace("NA", "NaN").split()
    values = np.array(words, np.float32 if kind.startswith("float") else float).astype(float)
    if kind.endswith("range"):
        start, stop, step = values[:3]
        return np.arange(start, stop + step * 1e-9, step)
    count = int(header.get("ndims", 0))
    shape, values = values[:count].astype(int), values[count:]
    if "complex" in kind:
        values = values.view(complex)
    if "diagonal" in kind:
        return np.diag(values)
    if "rows" in header:
        return values.reshape(int(header["rows"]), int(header["columns"]))
    return values.reshape(shape, order="F")
