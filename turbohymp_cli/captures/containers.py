"""Named arrays in NumPy, HDF5 and MATLAB files. Content tells the kind; nothing is unpickled."""

import io
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial, reduce
from pathlib import Path
from typing import Any, BinaryIO

import h5py
import numpy as np
from scipy.io import loadmat, savemat
from scipy.sparse import issparse

from turbohymp_cli.captures.hdf5_tree import hdf5_tree, is_hdf5
from turbohymp_cli.captures.names import as_written, matlab_name
from turbohymp_cli.captures.octave_text import read_octave_tree
from turbohymp_cli.captures.tree import (
    Tree,
    complex_parts,
    joined_records,
    number_items,
    unreadable,
)
from turbohymp_cli.errors import InputError, describe
from turbohymp_cli.files import ARRAY_FORMATS, format_of, write_whole
from turbohymp_cli.model.arrays import Array

FORMATS = ARRAY_FORMATS
Readers = dict[str, Callable[[], Any]]


@dataclass(frozen=True)
class Container:
    """An open file's arrays, which are read when they are asked for."""

    readers: Tree
    """By name, in their structs and groups."""
    either_order: bool = False
    """Plain HDF5 does not say whether its writer was column-major, as MATLAB's h5write is."""


@contextmanager
def open_container(path: Path) -> Iterator[Container]:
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
        savemat(buffer, _with_matlab_names(_with_texts_as(object, arrays)), oned_as="column")
    else:
        with h5py.File(buffer, "w") as file:
            file.update(_with_texts_as(h5py.string_dtype(), arrays))
    write_whole(path, buffer.getvalue())


def _with_matlab_names(arrays: dict[str, Any]) -> dict[str, Any]:
    """A name that is valid keeps its place, whatever another one turns into."""
    renamed = {name: value for name, value in arrays.items() if matlab_name(name, ()) == name}
    for name in [name for name in arrays if name not in renamed]:
        renamed[matlab_name(name, renamed)] = arrays[name]
    return renamed


def _with_texts_as(dtype: Any, arrays: dict[str, Any]) -> dict[str, Any]:
    """Lists of texts become MATLAB's cell arrays, or HDF5's strings of any length."""
    texts = {n: v for n, v in arrays.items() if isinstance(v, np.ndarray) and v.dtype.kind == "U"}
    return arrays | {name: np.array(value.tolist(), dtype) for name, value in texts.items()}


def has_arrays(path: Path, names: set[str]) -> bool:
    """Whether the file can be read, and has arrays of all these names."""
    try:
        with open_container(path) as container:
            return names <= container.readers.keys()
    except InputError:
        return False


def _container(handle: BinaryIO, stack: ExitStack) -> Container:
    head, hdf5 = handle.read(128), is_hdf5(handle)
    handle.seek(0)
    if hdf5:
        file = stack.enter_context(h5py.File(handle, "r"))
        if "curves" in file and "trials" in file:
            raise InputError("expected a capture, got a results file; 'hymp show' reads those")
        matlab = head.startswith(b"MATLAB")
        return Container(hdf5_tree(file, matlab), either_order=not matlab)
    if head.startswith(b"PK"):
        return Container(_npz_tree(stack.enter_context(np.load(handle, allow_pickle=False))))
    if head.startswith(b"\x93NUMPY"):
        read = partial(np.load, handle, allow_pickle=False)
        return Container({"array": partial(_numpy_array, "array", read)})
    if head[126:128] in (b"IM", b"MI"):
        return Container(_mat_tree(loadmat(handle)))
    if head.startswith((b"# Created by Octave", b"# name:")):
        return Container(read_octave_tree(handle.read().decode(errors="replace")))
    raise InputError("expected a NumPy .npz, an HDF5 or a MATLAB file (v5 to v7.3); this is none")


def _npz_tree(archive: Any) -> Tree:
    """A name such as "first/received" stands in a group."""
    tree: Any = {}
    for name in sorted(archive.files, key=lambda name: -name.count("/")):
        *path, last = name.split("/")
        group = reduce(lambda group, step: group.setdefault(step, {}), path, tree)
        group.setdefault(last, partial(_numpy_array, name, partial(archive.get, name)))
    return tree


def _numpy_array(name: str, read: Callable[[], Array]) -> Array:
    try:
        return joined_records(read())
    except ValueError as error:
        if "allow_pickle" not in str(error):
            raise
    unreadable(name, "Python objects, which are never unpickled")


def _mat_tree(variables: dict[str, Any]) -> Tree:
    tree: Tree = {}
    for raw_name, stored in variables.items():
        if (name := as_written(raw_name)).startswith("__"):
            continue
        value: Any = stored if hasattr(stored, "dtype") else np.zeros(0)
        names = value.dtype.names
        is_cell = value.dtype == object and value.size
        if names and not (value.size > 1 and complex_parts(names)):
            structs = [dict(zip(names, item, strict=True)) for item in value.ravel("F")]
            tree |= number_items(name, [_mat_tree(struct) for struct in structs])
        elif is_cell and all(getattr(cell, "dtype", value.dtype).names for cell in value.flat):
            tree |= _mat_tree(number_items(name, list(value.ravel("F"))))
        else:
            tree[name] = partial(_dense, value)
    return tree


def _dense(value: Any) -> Array:
    if issparse(value):
        return value.toarray()
    if parts := complex_parts(value.dtype.names):  # Each field of each struct is a 1 × 1 matrix.
        real, imag = (np.vectorize(np.ndarray.item, [float])(value[part]) for part in parts)
        return real + 1j * imag
    return value
