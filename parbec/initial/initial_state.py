"""The wavefunction that an initial condition describes."""

import math
import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from parbec.core.arrays import Array, pieces, squared_modulus
from parbec.core.errors import InputError, keyed
from parbec.importers.request import Request
from parbec.initial import periodicity
from parbec.initial.condition import InitialCondition, Vortex, mean_repulsion
from parbec.initial.loading import load_state
from parbec.initial.peak_density import interpolated_peak_density
from parbec.model.equation import Equation
from parbec.model.model import Model
from parbec.parallel import collective, layout
from parbec.parallel.memory import lack_of_memory
from parbec.physics.frame import Span
from parbec.physics.noise import correlated_noise, correlation_length
from parbec.physics.potential import Potential
from parbec.physics.wavefunction import Function, Wavefunction
from parbec.spectral.grid import Grid
from parbec.spectral.rotations import to_eulerian

_WIDTHS_IN_BOX = 12  # a Gaussian along an axis without a trap falls to 1e-8 at the boundary
_TRACE = 1e-100  # an amplitude that carries an imprinted phase beyond a Thomas-Fermi radius, for `fix_phase`


def initial_state(
    grid: Grid,
    model: Model,
    *,
    psi: Function | None = None,
    state: str | None = None,
    file: str | os.PathLike[str] | Request | None = None,
    file_dataset: str | Sequence[str] | None = None,
    file_axes: str | None = None,
    file_index: int | None = None,
    file_unit: float | None = None,
    file_size: Sequence[float] | None = None,
    file_grid: str | None = None,
    keep_mass: bool | None = None,
    vortices: Sequence[Sequence[float]] = (),
    noise: float = 0.0,
    seed: int = 0,
    components: Mapping[str, Mapping[str, Any]] | None = None,
) -> Wavefunction:
    """A new wavefunction of norm 1 at t = 0: an initial condition, or the first initial guess for `ground_state`.

    Give one of `psi`, `state` and `file`. The default is the ground state of the ideal gas in the trap. An
    automatic grid is refined if it would miss a vortex core or other detail, so use the result's `grid` afterwards.

    Args:
        psi: a formula such as "(x + 1j*y) * exp(-r^2)", or a function of the coordinates.
        state: "gaussian" or "thomas-fermi".
        file: a snapshot, or a field from another program (HDF5, NumPy, MATLAB or text). It is resampled if need be.
        file_dataset, file_axes, file_index, file_unit, file_size, file_grid: how to read that file, where it does not
            say so itself; see docs/reference/case-files.md.
        keep_mass: keep the norm that the file has.
        vortices: straight vortices along z to imprint, each [x, y] or [x, y, charge].
        noise, seed: the relative size of random noise, which does not depend on the number of ranks.
        components: for each name, a dictionary with those of the above that differ for that component.

    Example:
        psi = initial_state(grid, model, state="thomas-fermi", vortices=[[1.0, 0.0]])
    """
    shared = {name: value for name, value in locals().items() if name not in ("grid", "model", "components")}
    equation = Equation(model, grid)
    conditions = InitialCondition.of_each(equation.names, shared, components or {})
    for index, initial in enumerate(conditions):
        initial.check(equation, index)
    if resolving := getattr(grid, "resolving", None):  # an automatic grid
        grid = collective.together(grid.comm, lambda: resolving(equation, conditions))
        equation = Equation(model, grid)
    if lack := lack_of_memory(grid.comm, 16 * (equation.count + 1) * layout.largest_block(grid.points, grid.ranks)):
        raise InputError(f"{list(grid.points)} {lack}; use fewer points or more nodes", "points")
    result = Wavefunction(grid, equation.names)
    # With no shares given, a mixture's snapshot brings its own.
    unshared = all(entry.share is None for entry in equation.components.values()) and len(conditions) > 1
    norms, stored = equation.shares.copy(), np.full(len(conditions), math.nan)
    for index, (part, initial) in enumerate(zip(result.parts, conditions, strict=True)):
        with keyed(initial.prefix):
            if initial.request:
                stored[index] = load_state(part, initial.request, initial.keep_mass, norms[index], not unshared)
            else:
                _fill(part, equation, index, initial)
    if unshared and len({initial.request and initial.request.path for initial in conditions}) == 1 and stored.sum() > 0:
        norms = stored / stored.sum()
    norms = np.where([bool(initial.keep_mass and initial.request) for initial in conditions], stored, norms)
    for index, (part, initial, norm) in enumerate(zip(result.parts, conditions, norms, strict=True)):
        with keyed(initial.prefix):
            part.values *= bool(norm)
            if norm or len(conditions) == 1:
                _finish(part, equation, index, initial, norm)
    return result


def _fill(psi: Wavefunction, equation: Equation, index: int, initial: InitialCondition) -> None:
    if initial.psi is not None:
        psi.values[...] = 1
        collective.together(psi.grid.comm, lambda: psi.multiply(initial.psi))
    elif initial.state == "thomas-fermi":
        _thomas_fermi(psi, equation, index)
    else:
        _gaussian(psi, equation.atomic_masses[index] * equation.trap_frequencies(0.0)[index])


def _finish(psi: Wavefunction, equation: Equation, index: int, initial: InitialCondition, norm: float) -> None:
    psi.normalise(initial.key, norm)
    charge = sum(core[2] for core in initial.vortices)
    if initial.vortices:
        bulk_energy = mean_repulsion(equation, index) * interpolated_peak_density(psi) / norm
        add_vortices(psi, bulk_energy, initial.vortices, norm, periodic=not charge and periodicity.fills_plane(psi))
    cure = f"the vortices' charges must add up to 0 there, not {charge}" if charge else "make it periodic"
    periodicity.warn_of_jumps(psi, cure + ', or use boundary = "dirichlet"' * (not psi.grid.repeats))
    if initial.noise:
        _add_noise(psi, initial.noise, initial.seed + (index << 64))
        psi.normalise("noise", norm)


def add_vortices(
    psi: Wavefunction, bulk_energy: float, vortices: Sequence[Vortex], norm: float = 1.0, periodic: bool = False
) -> None:
    """Imprint straight vortices along z, with cores of the healing length at that interaction energy, and normalise."""
    grid = psi.grid
    x, y = to_eulerian(grid.local_axes(), psi.angle)[:2]
    factor: Any = np.exp(1j * periodicity.periodic_phase(grid, vortices)) if periodic else 1.0
    # Without repulsion this leaves the exact state (x + iy) psi. No core is made narrower than the grid spacing.
    sharpness = np.clip(bulk_energy, 0, max(grid.spacing[:2]) ** -2)
    for x0, y0, charge in vortices:
        if periodic:  # a distance that repeats with the box
            sides = zip((x - x0, y - y0), grid.size, strict=False)
            offset = np.hypot(*(side / math.pi * np.sin(math.pi * d / side) for d, side in sides))
        else:
            offset = (x - x0) + 1j * math.copysign(1, charge) * (y - y0)
        core = offset / np.sqrt(1 + sharpness * squared_modulus(offset))
        factor = factor * (core / collective.largest(grid.comm, np.abs(core).max())) ** abs(charge)
        factor /= collective.largest(grid.comm, np.abs(factor).max())
    psi.values[psi.values == 0] = _TRACE
    psi.values *= factor
    psi.normalise("vortices", norm)


def _gaussian(psi: Wavefunction, curvatures: Array) -> None:
    grid = psi.grid
    psi.values[...] = 1
    for axis, (curvature, local) in enumerate(zip(curvatures, grid.local_axes(), strict=True)):
        if not grid.repeating[axis]:
            squares = local**2 - np.min(grid.axes[axis] ** 2)  # so that it cannot underflow everywhere
            psi.values *= np.exp(-(curvature or (_WIDTHS_IN_BOX / grid.size[axis]) ** 2) * squares / 2)


def _thomas_fermi(psi: Wavefunction, equation: Equation, index: int) -> None:
    """The density max(mu - V, 0) / g, with the mu that gives it norm 1 on the grid."""
    grid, strength = psi.grid, mean_repulsion(equation, index)
    total, potential = Potential(grid, equation.count), np.zeros(grid.local_shape)
    for term in equation.built_in:
        if term.is_potential and term.degree == 1:
            term.add_to(total, psi, Span.instant(0.0, 0.0))
    total.felt_by(index).expectation(psi, potential)
    potential += collective.largest(grid.comm, -potential.min())

    # The norm is convex and piecewise linear in mu, so Newton's method from above ends in a finite number of steps.
    mu, filled = strength / grid.cell_volume, math.inf
    while (volume := grid.integrate(potential <= mu)) < filled and volume:
        filled = volume
        mu = (strength + grid.integral_from_sum(potential.sum(where=potential <= mu))) / volume
    for piece in pieces(grid.local_shape):
        psi.values[piece] = np.sqrt(np.maximum(mu - potential[piece], 0) / strength)


def _add_noise(psi: Wavefunction, size: float, seed: int) -> None:
    """Multiply by 1 plus noise, which is white on a given grid. It does not depend on how the ranks share the grid."""
    grid = psi.grid
    if length := correlation_length(grid):
        psi.values *= 1 + size * correlated_noise(grid, seed, length)
        return
    for plane, index in zip(psi.values, range(grid.block[0].start, grid.block[0].stop), strict=True):
        drawn = np.random.default_rng([seed, index]).standard_normal((grid.block[1].stop, *grid.points[2:], 2))
        plane *= 1 + size / math.sqrt(2) * drawn.view(complex)[grid.block[1], ..., 0]
