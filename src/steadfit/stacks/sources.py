"""An array of curves along its last axis, read a block at a time."""

import itertools
import math
import mmap
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from steadfit.core.errors import InputError, require
from steadfit.core.inputs import note_input

Block = tuple[slice, ...]  # over all axes but the last
_VALUES_IN_A_BLOCK = 2**18


def is_stack(path: str | os.PathLike[str]) -> bool:
    path = Path(path)
    is_in_zarr = any(part.suffix.lower() == ".zarr" for part in (path, *path.parents))
    return is_in_zarr or path.suffix.lower() == ".npy" or path.is_dir()


def is_zarr(source: Any) -> bool:
    """Zarr and Dask are optional, so their arrays are known by what they offer."""
    return hasattr(source, "store_path")


def is_dask(source: Any) -> bool:
    return hasattr(source, "compute")


class NpyFile:
    """Reads what it is asked for and no more. A memory map would count against a cap on memory."""

    def __init__(self, path: str, shape: tuple[int, ...], dtype: Any, offset: int) -> None:
        self.path = str(Path(path).resolve())
        self.shape, self.dtype, self.offset = shape, dtype, offset

    def __getitem__(self, block: Block) -> np.ndarray:
        """The block must lie together in the file."""
        sizes = [part.stop - part.start for part in block]
        first = int(np.ravel_multi_index([*(part.start for part in block), 0], self.shape))
        count = math.prod(sizes) * self.shape[-1]
        offset = self.offset + first * self.dtype.itemsize
        return np.fromfile(self.path, self.dtype, count, offset=offset).reshape(*sizes, -1)


def _open_npy(path: str) -> Any:
    readers = {
        (1, 0): np.lib.format.read_array_header_1_0,
        (2, 0): np.lib.format.read_array_header_2_0,
    }
    try:
        with Path(path).open("rb") as file:
            shape, is_by_columns, dtype = readers[np.lib.format.read_magic(file)](file)
            offset = file.tell()
    except FileNotFoundError:
        raise InputError(f"There is no file {path}. Check its name and its folder.") from None
    except (OSError, ValueError, KeyError, SyntaxError):
        raise InputError(f"{path} is not a NumPy array. Save it with numpy.save.") from None
    is_number = dtype.kind in "fiubc"  # any other kind is refused later, by its name
    if is_number and Path(path).stat().st_size < offset + math.prod(shape) * dtype.itemsize:
        raise InputError(f"{path} is cut short: it holds fewer values than its shape, {shape}.")
    if is_number and is_by_columns:  # its curves do not lie together
        return np.load(path, mmap_mode="r")
    return NpyFile(path, shape, dtype, offset)


def _open_zarr(path: str) -> Any:
    require("zarr", "cluster", "A Zarr array")
    import zarr

    try:
        found = zarr.open(path if "://" in path else str(Path(path).resolve()), mode="r")
    except (OSError, ValueError, KeyError):
        raise InputError(f"There is no Zarr array at {path}.") from None
    if not isinstance(found, zarr.Array):
        example = min(found.array_keys(), default="NAME")
        raise InputError(f"{path} is a group. Name one of its arrays, as in {path}/{example}.")
    return found


def opened(data: Any) -> Any:
    """Something with a shape, from which blocks can be sliced."""
    if isinstance(data, str | os.PathLike):
        path = os.fspath(data)
        note_input(path)
        return _open_npy(path) if path.lower().endswith(".npy") else _open_zarr(path)
    if isinstance(data, np.memmap) and data.filename:
        note_input(data.filename)
        if isinstance(data.base, mmap.mmap) and data.mode == "r" and data.flags.c_contiguous:
            return NpyFile(str(data.filename), data.shape, data.dtype, data.offset)  # a whole file
    return data


def lies_in(source: Any, folder: str | os.PathLike[str]) -> bool:
    place: Any
    if isinstance(source, NpyFile):
        place = source.path
    elif is_zarr(source):
        place = getattr(source.store, "root", None)
        place = place and Path(place, source.path)
    else:
        place = getattr(source, "filename", None)
    return bool(place) and Path(place).resolve().is_relative_to(Path(folder).resolve())


def block_shape(source: Any, most: int) -> tuple[int, ...]:
    """Whole chunks of a chunked array if small enough; else stretches that lie together."""
    *shape, n = source.shape
    chunks = getattr(source, "chunksize", None) or getattr(source, "chunks", None)
    sizes = [min(a, b) for a, b in zip(chunks or [1] * len(shape), shape, strict=False)]
    room = max(1, _VALUES_IN_A_BLOCK // n)  # in curves
    most = max(1, min(most, room))
    for axis in range(len(sizes)):
        while sizes[axis] > 1 and math.prod(sizes) > 8 * room:
            sizes[axis] = math.ceil(sizes[axis] / 2)
    for axis in reversed(range(len(sizes))):
        sizes[axis] = min(shape[axis], sizes[axis] * max(1, most // math.prod(sizes)))
        if sizes[axis] < shape[axis]:
            break
    return tuple(sizes)


def blocks_of(shape: tuple[int, ...], sizes: tuple[int, ...]) -> Iterator[Block]:
    along = (
        [slice(start, min(start + size, length)) for start in range(0, length, size)]
        for length, size in zip(shape, sizes, strict=True)
    )
    return itertools.product(*along)


def read(source: Any, block: Block) -> np.ndarray:
    """A row of doubles, or of complex numbers, for each curve. Masked values are gaps."""
    try:
        values = source[block]
        if is_dask(values):
            import dask.local

            # By name, an older Dask warns of this scheduler whenever a client is open.
            values = values.compute(scheduler=dask.local.get_sync)
    except (OSError, ValueError, RuntimeError) as error:
        corner = [part.start for part in block]
        raise InputError(f"Cannot read the curves at {corner}: {error}") from None
    kind = complex if np.iscomplexobj(values) else float
    if isinstance(values, np.ma.MaskedArray):
        values = np.ma.filled(values.astype(kind), np.nan)
    return np.ascontiguousarray(values, kind).reshape(-1, source.shape[-1])
