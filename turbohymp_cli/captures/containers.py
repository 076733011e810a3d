"""Named arrays in NumPy, HDF5 and MATLAB files. Content tells the kind; nothing is unpickled."""

import io
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import h5py
import numpy as np
from scipy.io import loadmat, savemat
from scipy.sparse import issparse

from turbohymp_cli.captures.octave_text import read_octave_text
from turbohymp_cli.errors import InputError, describe
from turbohymp_cli.files import format_of, holds_data, refuse_to_replace, write_whole
from turbohymp_cli.model.arrays import Array

FORMATS = ("npz", "h5", "hdf5", "mat")
Readers = dict[str, Callable[[], Any]]
_COMPLEX_PARTS = (("real", "imag"), ("r", "i"), ("re", "im"))


@dataclass(frozen=True)
class Container:
    readers: Readers
    """By name. An array is read only when it is asked for."""
    either_order: bool = False
    """Plain HDF5 does not say whether its writer was column-major, as MATLAB's h5write is."""


@contextmanager
def opened(path: Path) -> Iterator[Container]:
    """Every fault inside the block becomes an `InputError` that names the file."""
    try:
        handle = path.open("rb")
    except OSError as error:
        raise InputError(f"{path}: cannot read the file: {error.strerror}") from None
    try:
        with handle, ExitStack() as stack:
            yield _container(handle, stack)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except Exception as error:
        raise InputError(
            f"{path}: the file is cut short or damaged ({describe(error)[:150]})"
        ) from None


def write_arrays(path: Path, arrays: dict[str, Any]) -> None:
    """In the format that the file's ending names."""
    buffer, kind = io.BytesIO(), format_of(path, FORMATS)
    if kind == "npz":
        np.savez(buffer, **arrays)
    elif kind == "mat":
        savemat(buffer, arrays, oned_as="column")
    else:
        with h5py.File(buffer, "w") as file:
            file.update(arrays)
    write_whole(path, buffer.getvalue())


def refuse_to_replace_other(path: Path, marks: set[str]) -> None:
    """Lets an output replace only an earlier one of its kind, which has all the names `marks`."""
    if holds_data(path):
        try:
            with opened(path) as container:
                if marks <= container.readers.keys():
                    return
        except InputError:
            pass
        refuse_to_replace(path)


def _container(handle: BinaryIO, stack: ExitStack) -> Container:
    head = handle.read(520)
    handle.seek(0)
    if head.startswith(b"PK"):
        archive = stack.enter_context(np.load(handle, allow_pickle=False))
        return Container({name: partial(_npz_array, archive, name) for name in archive.files})
    if head.startswith(b"\x93NUMPY"):
        return Container({"array": partial(_npz_array, _Npy(handle), "array")})
    if b"\x89HDF\r\n\x1a\n" in (head[:8], head[512:]):
        file = stack.enter_context(h5py.File(handle, "r"))
        if "curves" in file and "trials" in file:
            raise InputError("expected a capture, got a results file; 'hymp show' reads those")
        matlab = head.startswith(b"MATLAB")
        return Container(_hdf5_readers(file, matlab), either_order=not matlab)
    if head[126:128] in (b"IM", b"MI"):
        return Container(_mat_readers(loadmat(handle)))
    if head.startswith((b"# Created by Octave", b"# name:")):
        return Container(read_octave_text(handle.read().decode(errors="replace")))
    raise InputError("expected a NumPy .npz, an HDF5 or a MATLAB file (v5 to v7.3); this is none")


@dataclass(frozen=True)
class _Npy:
    """A .npy file as an archive of one array."""

    handle: BinaryIO

    def __getitem__(self, name: str) -> Array:
        return np.load(self.handle, allow_pickle=False)


def _npz_array(archive: Any, name: str) -> Array:
    try:
        return _joined_parts(archive[name])
    except ValueError as error:
        if "allow_pickle" not in str(error):
            raise
        raise InputError(
            f"{name}: expected a numeric array, got Python objects, which are never unpickled"
        ) from None


def _mat_readers(variables: dict[str, Any]) -> Readers:
    """The variables, or the fields of the struct that holds the capture."""
    found = {name: value for name, value in variables.items() if not name.startswith("__")}
    for value in [] if "received" in found else list(found.values()):
        names = getattr(getattr(value, "dtype", None), "names", None) or ()
        if "received" in names and value.size == 1:
            found = dict(zip(names, value.item(), strict=True))
    return {name: partial(_dense, value) for name, value in found.items()}


def _dense(value: Any) -> Array:
    return value.toarray() if issparse(value) else value


def _hdf5_readers(group: h5py.Group, column_major: bool) -> Readers:
    """The datasets and attributes, or those of the group that holds the capture."""
    readers: Readers = {name: partial(group.attrs.get, name) for name in group.attrs}
    for name in group:
        if name.startswith("#") or not isinstance(group.get(name, getlink=True), h5py.HardLink):
            continue
        item, reverse = group[name], column_major
        if "OCTAVE_NEW_FORMAT" in item.attrs:
            item, reverse = item["value"], True
        if isinstance(item, h5py.Group) and "received" in item and "received" not in group:
            return _hdf5_readers(item, reverse)
        readers[name] = partial(_hdf5_array, name, item, reverse)
    return readers


def _hdf5_array(name: str, item: Any, reverse: bool) -> Array:
    kind = item.attrs.get("MATLAB_class", b"")
    if not isinstance(item, h5py.Dataset) or kind in (b"char", b"cell", b"string"):
        raise InputError(f"{name}: expected a full numeric array, got text, a cell or a group")
    if item.attrs.get("MATLAB_empty") or "OCTAVE_EMPTY_MATRIX" in item.attrs:
        return np.zeros(0)
    array = _joined_parts(np.asarray(item[()]))
    return array.T if reverse else array


def _joined_parts(array: Array) -> Array:
    """Records of a real and an imaginary part, as complex numbers."""
    names = {name.lower(): name for name in array.dtype.names or ()}
    for real, imag in _COMPLEX_PARTS:
        if names.keys() == {real, imag}:
            return array[names[real]] + 1j * array[names[imag]]
    return array
