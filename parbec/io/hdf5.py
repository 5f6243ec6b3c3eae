"""Parallel, atomic writing of HDF5 files.

Rank 0 lays out the whole file as NAME.part and reserves its disk space. So a full disk is an ordinary error before any
parallel write, and the ranks then only fill in numbers, changing no metadata. A rename ends the write.
"""

import functools
import itertools
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np
from mpi4py import MPI

from parbec.core.arrays import Array, Block, Shape, pieces, within
from parbec.io import files
from parbec.io.file_sizes import COLLECTIVE_BYTES, POINTS_A_WRITE
from parbec.io.metadata import Label
from parbec.io.sparse_file import SparseFile
from parbec.parallel import collective, launch

PARALLEL = bool(h5py.get_config().mpi)
_NO_COORDINATE = "This is a netCDF dimension but not a netCDF variable."  # netCDF's readers look for these words


class Distributed(NamedTuple):
    """A dataset of global `shape`, of which this rank holds `block`. It is stored as `convert(values)`, in `dtype`.

    `values` may be a function that gives them, which all ranks call together. It is called after all earlier datasets
    are written, so it may reuse their memory. Consecutive datasets may share one.
    """

    shape: Shape
    block: Block
    values: Any
    dtype: Any = complex
    convert: Callable[[Array], Array] = np.asarray


Dataset = Array | Distributed


def write_file(
    comm: MPI.Intracomm,
    path: Path,
    attributes: Mapping[str, Any],
    datasets: Mapping[str, Dataset],
    keep_as: Path | None = None,
    labels: Mapping[str, Label] | None = None,
) -> None:
    """Write a file, or raise WriteError on all ranks and leave things as they were.

    Attributes and plain arrays are taken from rank 0. A file already at `path` becomes `keep_as`, if that is given.
    Its `format_version` is 1, unless the attributes say otherwise.
    """
    part = files.part_of(path)

    def step(rank: int | None, work: Callable[[], None]) -> None:
        def guarded() -> None:
            if rank in (None, comm.rank):
                with files.writing_to(path):
                    work()

        collective.together(comm, guarded)

    def fill(shared: Mapping[str, Distributed]) -> None:
        if in_parallel:
            step(None, lambda: _fill_together(comm, part, shared))
        else:
            for rank in range(comm.size):
                step(rank, lambda: _fill_alone(part, shared))

    try:
        step(0, lambda: _lay_out(part, attributes, datasets, labels or {}))
        in_parallel = comm.size > 1 and not collective.on_root(comm, lambda: why_in_turn(part))
        shared = [(name, data) for name, data in datasets.items() if isinstance(data, Distributed)]
        for fetch, group in itertools.groupby(shared, lambda named: callable(named[1].values) and named[1].values):
            fetched = {"values": fetch()} if fetch else {}
            fill({name: data._replace(**fetched) for name, data in group})
        step(0, lambda: files.publish(path, keep_as))
    finally:
        if comm.rank == 0:
            files.discard_part(path)


def why_in_turn(path: Path) -> str:
    """The reason why ranks must write one after another in the folder of the existing file `path`, or else ""."""
    if not PARALLEL:
        return "h5py was built without MPI"
    if ":" in str(path):
        return f"MPI-IO takes the colon in {path.parent} for the end of a file system's name"
    return launch.mpi_io_fault(path)


def _lay_out(
    part: Path, attributes: Mapping[str, Any], datasets: Mapping[str, Dataset], labels: Mapping[str, Label]
) -> None:
    """Create the file with all its metadata and plain arrays, and with space for the distributed datasets."""
    in_memory = SparseFile()
    # From format 1.8 on, HDF5 checksums its metadata, so that reading a damaged file is an error and not a crash.
    with h5py.File(in_memory, "w", libver=("v108", "v108"), track_order=True) as file:
        file.attrs.update({"format_version": 1, **attributes})
        for name, data in datasets.items():
            if isinstance(data, Distributed):
                options = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
                options.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
                options.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
                file.create_dataset(name, data.shape, data.dtype, dcpl=options)
            else:
                file[name] = data
        for name, label in labels.items():
            _label(file[name], label)
    part.unlink(missing_ok=True)  # ranks of a killed run may still have the old one open
    with part.open("wb") as target:
        files.reserve(target, in_memory.size)
        for offset, content in in_memory.writes:
            target.seek(offset)
            target.write(content)
        target.truncate(in_memory.size)


def _label(dataset: h5py.Dataset, label: Label) -> None:
    """Give a dataset its units and dimension scales, in the way of netCDF-4. Coordinates are in the root group."""
    dataset.attrs["units"] = np.bytes_(label.units)
    for axis, name in enumerate(label.dimensions):
        scale = dataset.file.get(name) or dataset.parent.get(name)
        if scale is None:
            scale = dataset.parent.create_dataset(name, (dataset.shape[axis],), np.float32)
            scale.make_scale(f"{_NO_COORDINATE}{dataset.shape[axis]:10d}")
        elif not scale.is_scale:
            scale.make_scale(name)
        if scale != dataset:
            dataset.dims[axis].attach_scale(scale)


def _fill_alone(part: Path, datasets: Mapping[str, Distributed]) -> None:
    with h5py.File(part, "r+", locking=False) as file:
        for name, data in datasets.items():
            dataset = file[name]
            for piece in pieces(data.values.shape, POINTS_A_WRITE):
                _write_piece(dataset, data, piece)
    files.sync(part)


def _fill_together(comm: MPI.Intracomm, part: Path, datasets: Mapping[str, Distributed]) -> None:
    launch.avoid_faulty_mpi_io()
    transfer = h5py.h5p.create(h5py.h5p.DATASET_XFER)
    transfer.set_dxpl_mpio(h5py.h5fd.MPIO_COLLECTIVE)
    failure = None
    with h5py.File(part, "r+", driver="mpio", comm=comm, info=_hints()) as file:
        for name, data in datasets.items():
            dataset, mine = file[name], list(pieces(data.values.shape, POINTS_A_WRITE))
            nothing = (slice(0, 0),) * len(data.shape)
            for piece in mine + [nothing] * (int(collective.largest(comm, len(mine))) - len(mine)):
                try:
                    _write_piece(dataset, data, piece, transfer)
                except OSError as error:
                    failure = error  # the other ranks still expect this one in every round
        file.flush()
    if failure:
        raise failure


@functools.cache
def _hints() -> MPI.Info:
    return MPI.Info.Create({"cb_buffer_size": str(COLLECTIVE_BYTES)})


def _write_piece(dataset: h5py.Dataset, data: Distributed, piece: Block, transfer: Any = None) -> None:
    """Write a piece by h5py's low-level call. Before h5py 3.16 the usual one skips an empty piece, and so deadlocks."""
    values = np.ascontiguousarray(data.convert(data.values[piece]), dataset.dtype)
    source, target = h5py.h5s.create_simple(values.shape), dataset.id.get_space()
    if values.size:
        start = tuple(part.start for part in within(data.block, piece))
        target.select_hyperslab(start, (1,) * values.ndim, block=values.shape)
    else:
        source.select_none()
        target.select_none()
    dataset.id.write(source, target, values, dxpl=transfer)
