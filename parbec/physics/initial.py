"""Initial states."""

import math
import os
from collections.abc import Sequence
from typing import Any

import numpy as np

from parbec.basics import values
from parbec.basics.arrays import pieces, squared_modulus
from parbec.basics.errors import InputError
from parbec.outside.request import Request, requested
from parbec.parallel import collective
from parbec.physics import seams
from parbec.physics.frame import Span, to_eulerian
from parbec.physics.hamiltonian import external_terms
from parbec.physics.loading import load_state
from parbec.physics.local_terms import Trap
from parbec.physics.model import MAX_CHARGE, STATES, Coefficients, Model
from parbec.physics.potential import Potential
from parbec.physics.seams import Vortex
from parbec.physics.wavefunction import Function, Wavefunction
from parbec.spectral.grid import Grid

_WIDTHS_IN_BOX = 12  # a Gaussian along an axis without a trap falls to 1e-8 at the walls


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
) -> Wavefunction:
    """A state of mass 1 at t = 0, from one of `psi`, `state` and `file`; by default the trap's Gaussian.

    `psi` is a formula or a function of the coordinates. `state` is "gaussian" or "thomas-fermi". `file` is a snapshot,
    or a field made elsewhere, which the arguments named after it may describe; `keep_mass` leaves it the mass that it
    has. The state then gets `vortices`, each [x, y] or [x, y, charge], and random errors of relative size `noise`,
    which depend on `seed` but not on the number of ranks.
    """
    request = requested("file", file, locals())
    if keep_mass is not None and values.flag(keep_mass, "keep_mass") and request is None:
        raise InputError("keeps the mass of a file, but none is given; give file, or remove it", "keep_mass")
    given = [key for key, value in {"psi": psi, "state": state, "file": file}.items() if value is not None]
    if len(given) > 1:
        raise InputError(f"cannot be given with {given[0]}; give one of psi, state and file", given[1])
    if not (psi is None or isinstance(psi, str) or callable(psi)):
        raise InputError("must be a formula or a function; to set an array, assign to Wavefunction.values", "psi")
    coefficients = Coefficients(model, grid.dim, grid)
    cores = [_vortex(entry) for entry in vortices]
    noise, seed = values.not_negative(noise, "noise"), values.whole(seed, "seed", least=0)

    result, mass = Wavefunction(grid), 1.0
    if psi is not None:
        result.values[...] = 1
        collective.together(grid.comm, lambda: result.multiply(psi))
    elif request is not None:
        mass = load_state(result, request, keep_mass)
    elif state is not None and values.choice(state, "state", STATES) == "thomas-fermi":
        _thomas_fermi(result, coefficients)
    else:
        _gaussian(result, coefficients)
    result.normalise(given[0] if given else "state", mass)
    charge = sum(core[2] for core in cores)
    add_vortices(result, coefficients, cores, mass, periodic=bool(cores) and not charge and seams.fills_plane(result))
    cure = f"the vortices' charges must add up to 0 there, not {charge}" if charge else "make it periodic"
    seams.warn_of_jumps(result, f'{cure}, or use boundary = "dirichlet"')
    if noise:
        _add_noise(result, noise, seed)
        result.normalise("noise", mass)
    return result


def repulsion(coefficients: Coefficients, t: float) -> float:
    """The contact strength that a round cloud feels: kappa in 3D, where beta also holds a part of the dipolar term."""
    return coefficients.beta(t) - (coefficients.eta(t) / 3 if coefficients.dim == 3 else 0.0)


def peak_density(psi: Wavefunction) -> float:
    local = max(squared_modulus(psi.values[piece]).max() for piece in pieces(psi.values.shape))
    return collective.largest(psi.grid.comm, local)


def add_vortices(
    psi: Wavefunction, coefficients: Coefficients, vortices: Sequence[Vortex], mass: float = 1.0, periodic: bool = False
) -> None:
    """Imprint straight vortices along z, with cores of the healing length, and normalise."""
    grid = psi.grid
    x, y = to_eulerian(grid.local_axes(), psi.angle)[:2]
    factor: Any = np.exp(1j * seams.periodic_phase(grid, vortices)) if periodic else 1.0
    # Without repulsion this leaves the exact state (x + iy) psi. No core is made narrower than the mesh.
    sharpness = np.clip(repulsion(coefficients, psi.t) * peak_density(psi), 0, max(grid.spacing[:2]) ** -2)
    for x0, y0, charge in vortices:
        if periodic:  # a distance that repeats with the box
            offset = np.hypot(
                *(
                    side / math.pi * np.sin(math.pi * d / side)
                    for d, side in zip((x - x0, y - y0), grid.size, strict=False)
                )
            )
        else:
            offset = (x - x0) + 1j * math.copysign(1, charge) * (y - y0)
        core = offset / np.sqrt(1 + sharpness * squared_modulus(offset))
        factor = factor * (core / collective.largest(grid.comm, np.abs(core).max())) ** abs(charge)
        factor /= collective.largest(grid.comm, np.abs(factor).max())
    psi.values *= factor
    psi.normalise("vortices", mass)


def _vortex(entry: Any) -> Vortex:
    x, y, *rest = values.vector(entry, "vortices", values.number, (2, 3))
    if rest == [0]:
        raise InputError("has a charge of 0, which is no vortex; a third entry is the charge, not z", "vortices")
    return x, y, values.whole(rest[0], "vortices", -MAX_CHARGE, MAX_CHARGE) if rest else 1


def _gaussian(psi: Wavefunction, coefficients: Coefficients) -> None:
    grid = psi.grid
    psi.values[...] = 1
    for gamma, size, axis, local in zip(coefficients.trap, grid.size, grid.axes, grid.local_axes(), strict=True):
        curvature = abs(gamma(0.0)) or (_WIDTHS_IN_BOX / size) ** 2
        psi.values *= np.exp(-curvature * (local**2 - np.min(axis**2)) / 2)  # scaled so that it cannot underflow


def _thomas_fermi(psi: Wavefunction, coefficients: Coefficients) -> None:
    """The density max(mu - V, 0) / g, with the mu that gives it mass 1 on the grid."""
    grid, strength = psi.grid, repulsion(coefficients, 0.0)
    if strength <= 0:
        raise InputError('"thomas-fermi" needs a repulsive contact interaction; use "gaussian"', "state")
    total, potential = Potential(grid.dim), np.zeros(grid.local_shape)
    for term in (Trap(coefficients.trap), *external_terms(grid, coefficients)):
        term.add_to(total, psi, Span.instant(0.0, 0.0))
    total.expectation(psi, potential)
    potential += collective.largest(grid.comm, -potential.min())

    # The mass is convex and piecewise linear in mu, so Newton's method from above ends in a finite number of steps.
    mu, filled = strength / grid.cell_volume, math.inf
    while (volume := grid.integrate(potential <= mu)) < filled and volume:
        filled = volume
        mu = (strength + grid.integral_from_sum(potential.sum(where=potential <= mu))) / volume
    for piece in pieces(grid.local_shape):
        psi.values[piece] = np.sqrt(np.maximum(mu - potential[piece], 0) / strength)


def _add_noise(psi: Wavefunction, size: float, seed: int) -> None:
    """Each x plane has a random stream of its own, so the result does not depend on how the ranks share the grid."""
    grid = psi.grid
    for plane, index in zip(psi.values, range(grid.block[0].start, grid.block[0].stop), strict=True):
        drawn = np.random.default_rng([seed, index]).standard_normal((grid.block[1].stop, *grid.points[2:], 2))
        plane *= 1 + size / math.sqrt(2) * drawn.view(complex)[grid.block[1], ..., 0]
