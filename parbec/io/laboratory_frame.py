"""A stored field in the laboratory frame, a plane at a time, so that it may be larger than memory."""

import contextlib
import tempfile
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from parbec.core.arrays import Array
from parbec.core.errors import ParbecError
from parbec.spectral.box import Mesh, fourier_wavenumbers
from parbec.spectral.rotations import shears_of

POINTS_A_READ = 2**22  # planes across z are scattered all over the file, so it pays to read several at once


@contextlib.contextmanager
def laboratory_planes(field: Any, mesh: Mesh, angle: float, across: int) -> Iterator[Callable[[], Iterator[Array]]]:
    """Gives a function that iterates over the planes across an axis, of a dataset that is rotated by `angle`."""
    if angle == 0:
        yield lambda: _planes(field, across)
    elif across == 2:
        yield lambda: map(_inverse_rotation(mesh, angle), _planes(field, 2))
    else:
        # These planes are oblique in the file, and each of them needs all of it.
        with _on_disk(map(_inverse_rotation(mesh, angle), _planes(field, 2)), mesh) as rotated:
            yield lambda: _planes(rotated, across)


def _planes(field: Any, across: int) -> Iterator[Array]:
    if field.ndim == 2:
        yield field[()]
        return
    count = field.shape[across]
    step = max(1, POINTS_A_READ * count // field.size)
    for start in range(0, count, step):
        slab = field[(slice(None),) * across + (slice(start, start + step),)]
        yield from map(np.ascontiguousarray, np.moveaxis(slab, across, 0))


def _inverse_rotation(mesh: Mesh, angle: float) -> Callable[[Array], Array]:
    """The function that rotates a plane back. It inverts the same shears, so it restores even aliased modes."""
    mirrored, shears = shears_of(angle)
    coordinates = np.meshgrid(*mesh.axes[:2], indexing="ij", sparse=True)
    wavenumbers = np.meshgrid(*map(fourier_wavenumbers, mesh.points[:2], mesh.size), indexing="ij", sparse=True)
    factors = {}
    for axis, slope in set(shears):
        distances = slope * coordinates[1 - axis]
        inside = abs(coordinates[axis] + distances) <= mesh.size[axis] / 2
        factors[axis, slope] = np.exp(1j * wavenumbers[axis] * distances), inside

    def rotate_back(plane: Array) -> Array:
        for axis, slope in reversed(shears):
            phases, inside = factors[axis, slope]
            plane = np.fft.ifft(np.fft.fft(plane, axis=axis) * phases, axis=axis) * inside
        return plane[::-1, ::-1] if mirrored else plane

    return rotate_back


@contextlib.contextmanager
def _on_disk(planes: Iterator[Array], mesh: Mesh) -> Iterator[Array]:
    """The field whose planes across z these are, in a temporary file."""
    with contextlib.ExitStack() as stack:
        with _explaining_a_full_disk(mesh):
            file = stack.enter_context(tempfile.TemporaryFile(buffering=0))
        for plane in planes:
            content = memoryview(plane.astype(complex).tobytes())
            with _explaining_a_full_disk(mesh):
                while content:
                    content = content[file.write(content) :]
        yield np.moveaxis(np.memmap(file, complex, "r", shape=(mesh.points[2], *mesh.points[:2])), 0, 2)


@contextlib.contextmanager
def _explaining_a_full_disk(mesh: Mesh) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise ParbecError(
            f"a side view of a rotated snapshot needs a temporary file of {16e-9 * np.prod(mesh.points):.2g} GB "
            f"({error.strerror}); set TMPDIR to a folder with that much room"
        ) from None
