"""The names and shapes in capture and estimate files, which docs/captures.md describes."""

from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import numpy as np

from turbohymp_cli.captures.containers import opened, write_arrays
from turbohymp_cli.errors import InputError
from turbohymp_cli.files import PathLike
from turbohymp_cli.model.arrays import Array, as_array, check_shape
from turbohymp_cli.model.capture import (
    CAPTURE_AXES,
    ESTIMATE_AXES,
    REQUIRED_AXES,
    Capture,
    Estimate,
)
from turbohymp_cli.model.simulator import Frame

FORMAT_VERSION = 1
SAMPLE_MARKS = {"capture_version", "true_path_gains"}
ESTIMATE_MARKS = {"estimator", "activity_scores"}
_TRUTH = {name: ESTIMATE_AXES[name] for name in ("positions", "active", "channels", "path_gains")}
_AXES = CAPTURE_AXES | {f"true_{name}": axes for name, (axes, _) in _TRUTH.items()}


@dataclass(frozen=True)
class Recording:
    capture: Capture
    truth: dict[str, Array]
    """Those fields of a `Truth` that the file has."""
    misspelt: dict[str, str]
    """Unknown names that are close to a field which the file lacks, and that field."""


def load_capture(path: PathLike) -> Capture:
    """The capture in a .npz, .h5 or .mat file. Raises `InputError` with the field at fault."""
    return load_recording(Path(path)).capture


def load_recording(path: Path) -> Recording:
    with opened(path) as container:
        readers = container.readers
        if "capture_version" in readers and np.max(readers["capture_version"]()) > FORMAT_VERSION:
            raise InputError("the capture has a newer format than this hymp reads; upgrade hymp")
        arrays = {name: np.asarray(readers[name]()) for name in _AXES if name in readers}
        arrays = {name: array for name, array in arrays.items() if array.size}  # MATLAB's [].
        lacking = [name for name in _AXES if name not in readers]
        misspelt = {
            name: close[0]
            for name in readers.keys() - _AXES.keys()
            if (close := get_close_matches(name.lower(), lacking, n=1, cutoff=0.78))
        }
        _check_required(arrays, misspelt)
        try:
            return _recording(arrays, misspelt)
        except InputError as error:
            if not (container.either_order and _is_reversed(arrays)):
                raise error from None
        return _recording({name: array.T for name, array in arrays.items()}, misspelt)


def save_frame(path: Path, frame: Frame) -> None:
    arrays = {n: v for n in CAPTURE_AXES if (v := getattr(frame.capture, n)) is not None}
    arrays |= {f"true_{name}": getattr(frame.truth, name) for name in _TRUTH}
    write_arrays(path, arrays | {"capture_version": FORMAT_VERSION})


def save_estimate(path: Path, estimate: Estimate, estimator: str) -> None:
    """Its arrays, and those of its details that are numeric."""
    arrays: dict[str, Any] = {
        name: value
        for name, value in estimate.details.items()
        if isinstance(value, int | float | np.number | np.ndarray)
        and np.asarray(value).dtype.kind in "biufc"
        and str(name).isidentifier()
    }
    arrays |= {n: v for n in ESTIMATE_AXES if (v := getattr(estimate, n)) is not None}
    write_arrays(path, arrays | {"estimator": estimator})


def _check_required(arrays: dict[str, Array], misspelt: dict[str, str]) -> None:
    for name, axes in REQUIRED_AXES.items():
        if name not in arrays:
            hint = "".join(f"; the file has '{k}'" for k, v in misspelt.items() if v == name)
            raise InputError(f"{name}: missing; expected shape ({', '.join(axes)}){hint}")


def _is_reversed(arrays: dict[str, Array]) -> bool:
    """Whether Q and L stand where a column-major writer puts them."""
    stations, length = arrays["base_stations"].shape[-1:], arrays["pilots"].shape[-1:]
    return arrays["received"].shape[1:] == length + stations


def _recording(arrays: dict[str, Array], misspelt: dict[str, str]) -> Recording:
    fields: dict[str, Any] = {name: _fitted(array, _AXES[name]) for name, array in arrays.items()}
    if fields["prior_covariances"].shape == (2, 2):
        fields["prior_covariances"] = [fields["prior_covariances"]] * len(fields["prior_means"])
    capture = Capture(**{name: value for name, value in fields.items() if name in CAPTURE_AXES})
    truth = {}
    for name, (axes, dtype) in _TRUTH.items():
        if (key := f"true_{name}") in fields:
            truth[name] = as_array(key, fields[key], dtype)
            check_shape(key, truth[name], axes, capture.sizes)
    return Recording(capture, truth, misspelt)


def _fitted(array: Array, axes: str) -> Array:
    """Undoes what MATLAB does to shapes: vectors have two axes, and trailing ones are dropped."""
    is_vector = array.size == max(array.shape, default=1)
    if len(axes) == 1 and is_vector:
        return array.ravel()
    if axes[1:] == "2" and array.size == 2:
        return array.reshape(1, 2)
    if axes in ("QKM", "QKN") and array.ndim == 2:
        return array[..., None]
    return array
