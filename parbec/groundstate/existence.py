"""The two ways in which a model has no ground state: the cloud collapses, or the rotation throws it out of the trap."""

from collections.abc import Mapping

import numpy as np

from parbec.core.errors import InputError, ParbecError
from parbec.model.equation import Equation
from parbec.model.hamiltonian import Hamiltonian
from parbec.physics.kinetic import Spectra
from parbec.physics.wavefunction import Wavefunction
from parbec.spectral.grid import Grid
from parbec.terms.trap import Trap

# Shares of the mass in the highest third of the modes along an axis.
_COLLAPSED_SHARE, _TOUCHING_SHARE = 1e-3, 1e-7


def highest_shares(grid: Grid, spectra: Spectra) -> list[float]:
    """The mass in the highest third of the modes along each axis."""
    return [
        float(power[np.abs(lines.basis.wavenumbers) > 2 / 3 * np.pi / spacing].sum())
        for power, lines, spacing in zip(spectra.power, grid.lines, grid.spacing, strict=True)
    ]


def has_collapsed(psi: Wavefunction, hamiltonian: Hamiltonian, energies: Mapping[str, float]) -> bool:
    """Whether attraction has squeezed the cloud until only the mesh holds it up. `energies` are those of the terms."""
    attraction = -sum(energies[name] for name in hamiltonian.equation.interactions if name != "lhy")
    if attraction <= 0:
        return False
    grid, spectra = psi.grid, Spectra.total(hamiltonian.spectra(psi))
    share = max(highest_shares(grid, spectra))
    # Just past the threshold the mesh need push only gently. But by the virial theorem a cloud that holds itself up
    # against a trap has a positive pressure, so a negative one shows that the mesh is doing the work.
    powers = {"contact": grid.dim, "dipolar": 3}  # of the inverse length, as which these energies scale
    pressure = 2 * spectra.kinetic + sum(power * energies.get(name, 0.0) for name, power in powers.items())
    if not grid.repeats and set(energies) <= {"trap", "potential", *powers} and pressure < -1e-3 * spectra.kinetic:
        return share > _TOUCHING_SHARE
    # A collapse needs an attraction as large as the kinetic energy. With far less, the mesh is merely coarse.
    return attraction > spectra.kinetic / 4 and share > _COLLAPSED_SHARE


def refuse_collapse(psi: Wavefunction, hamiltonian: Hamiltonian, energies: Mapping[str, float]) -> None:
    if has_collapsed(psi, hamiltonian, energies):
        raise ParbecError(
            "the cloud collapsed to the scale of the mesh, so no ground state was found; weaken the attraction, "
            "add the LHY correction, or, if a stable state this narrow is expected, use more points"
        )


def require_confinement(equation: Equation, t: float) -> None:
    omega, weakest = abs(equation.omega(t)), equation[Trap].frequencies(t)[:, :2].min()
    held_by_trap_alone = all(term.name in ("trap", "contact", "dipolar", "zeeman") for term in equation.potentials)
    if omega and omega >= weakest and held_by_trap_alone:
        raise InputError(
            f"must be below the weaker trap frequency in the plane, {weakest:g}, or the cloud flies apart and has no "
            "ground state; lower it, or add a steeper potential",
            "omega",
        )
