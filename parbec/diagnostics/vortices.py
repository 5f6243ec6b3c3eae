"""Vortices: their positions and charges in 2D, and points along their lines in 3D."""

import math
from typing import NamedTuple

import numpy as np

from parbec.core.arrays import Array
from parbec.core.errors import InputError
from parbec.diagnostics.plaquettes import cloud_edge, find_zeros
from parbec.diagnostics.vortex_lines import VortexLines, close_pairs, minimum_image, periods_of
from parbec.physics.wavefunction import Wavefunction
from parbec.spectral.rotations import rotation

_EMPTY = 1e-14  # a component with a smaller norm counts as empty
_SAME_CORE = 1.6  # in cells: the zeros into which the grid splits a multiply charged vortex lie closer than this


class Vortices(NamedTuple):
    """The result of `find_vortices`: `positions` and `charges`, with one entry for each vortex.

    `positions` has the shape (n, 2) or (n, 3), in the rotating (Eulerian) frame and in dimensionless units. `charges`
    holds the n winding numbers, which are integers, and positive for anticlockwise circulation.

    In 3D there is an entry wherever a vortex line crosses a plane of the grid, and its charge is the winding about the
    normal of that plane.

        positions, charges = parbec.find_vortices(psi)
        antivortices = positions[charges < 0]
    """

    positions: Array
    charges: Array


def find_vortices(psi: Wavefunction) -> Vortices:
    """The vortices inside the cloud, as `Vortices` sorted by position.

    A vortex is a square of four grid points round which the phase winds: charge = (sum of the phase differences) / 2
    pi. Its position is the zero of the bilinear interpolant of psi. In 2D, zeros less than 1.6 grid spacings apart are
    merged into one vortex with their total charge.

    A zero counts only if there is cloud, above 1% of the peak density, on both sides of it along both axes of the
    square. So those beyond the edge of the cloud are left out. Those in a dilute region that the cloud encloses count,
    unless that region has no atoms at all. If dense droplets lie in a dilute halo, as in a supersolid, the threshold is
    1% of the halo's density.

    `psi` is a single field: of a mixture, give one component, as psi["up"]. All ranks must call this, and all get the
    whole result.

        vortices = parbec.find_vortices(psi)
        print(len(vortices.charges), vortices.positions)
    """
    if psi.names:
        raise InputError(f"has components, each with its own vortices; give one, as psi[{psi.names[0]!r}]", "psi")
    return Vortices(*psi.grid.comm.bcast(vortices_on_root(psi)))


def vortices_on_root(psi: Wavefunction) -> Vortices:
    """The result of `find_vortices` on rank 0, and no vortices on the other ranks. Collective."""
    grid = psi.grid
    places, charges = _zeros_on_root(psi, psi.values) if grid.dim == 3 else _in_plane(psi, psi.values[:, :, None])
    points = np.array(grid.points)
    lagrangian = ((places + 0.5) % points - points / 2) * grid.spacing
    positions = lagrangian @ rotation(psi.angle, grid.dim).T
    order = np.lexsort(positions.round(9).T[::-1])
    return Vortices(positions[order], charges[order])


def count_vortices(psi: Wavefunction) -> int:
    """The number of vortices, whatever their charges. In 3D, that of the lines through the middle z plane."""
    middle = psi.grid.points[-1] // 2
    plane = psi.values[:, :, middle : middle + 1] if psi.grid.dim == 3 else psi.values[:, :, None]
    return int(psi.grid.comm.bcast(len(_in_plane(psi, plane)[1])))


def vortex_length(psi: Wavefunction) -> float:
    """The total length of the vortex lines of a 3D field."""
    grid = psi.grid
    return float(grid.comm.bcast(VortexLines(*vortices_on_root(psi), grid, grid.periodic, psi.angle).length()))


def _zeros_on_root(psi: Wavefunction, field: Array) -> tuple[Array, Array]:
    peak = psi.peak_density()  # an empty component holds nothing but rounding errors, and so no cloud
    peak = peak if peak * math.prod(psi.grid.size) > _EMPTY else 1.0
    edge = cloud_edge(psi.grid, np.atleast_3d(psi.values), peak)  # of the whole field, so that all counts agree
    places, windings = find_zeros(psi.grid, field, peak, edge)
    parts = psi.grid.comm.gather((places, windings)) or [(places[:0], windings[:0])]
    places, windings = (np.concatenate(column) for column in zip(*parts, strict=True))
    return places, windings


def _in_plane(psi: Wavefunction, plane: Array) -> tuple[Array, Array]:
    """The vortices of a whole xy plane, on rank 0, with the zeros that share a core merged."""
    places, windings = _zeros_on_root(psi, plane)
    order = np.lexsort((places[:, 1], places[:, 0]))
    places, windings = places[order, :2], windings[order]
    if len(places) < 2:
        return places, windings
    from scipy.sparse import coo_array, csgraph  # slow to import

    periods = periods_of(psi.grid.points, psi.grid.periodic)[:2]
    pairs = close_pairs(places, periods, _SAME_CORE)
    _, core = csgraph.connected_components(coo_array((np.ones(len(pairs)), pairs.T), shape=(len(places),) * 2))
    first = places[np.unique(core, return_index=True)[1][core]]  # of the zeros in the same core
    places = first + minimum_image(places - first, periods)
    charges = np.bincount(core, windings).astype(int)
    centres = np.column_stack([np.bincount(core, column) / np.bincount(core) for column in places.T])
    return centres[charges != 0], charges[charges != 0]
