"""A whole row of observables.csv. The columns of version 1.0 come first, and always in the same order."""

from collections.abc import Mapping, Sequence

from parbec.diagnostics.moments import Measurement, measure
from parbec.diagnostics.superfluid import superfluid_fraction
from parbec.diagnostics.vortices import count_vortices, vortex_length
from parbec.model.hamiltonian import Hamiltonian
from parbec.model.model import Model
from parbec.physics.potential import Potential
from parbec.physics.units import Scales
from parbec.physics.wavefunction import Wavefunction
from parbec.terms.dipoles import Dipoles

Row = dict[str, float]


def observables(psi: Wavefunction, model: Model) -> Row:
    """The columns of observables.csv for the state `psi`, on every rank."""
    hamiltonian = Hamiltonian(psi.grid, model)
    hamiltonian.require_fit(psi)
    return whole_row(psi, hamiltonian, measure(psi, hamiltonian))


def whole_row(
    psi: Wavefunction,
    hamiltonian: Hamiltonian,
    measurement: Measurement,
    scales: Scales | None = None,
    counts_vortices: bool = False,
    superfluid_window: Sequence[float] | None = None,
) -> Row:
    row, grid = dict(measurement.row), psi.grid
    newer_terms = {f"energy_{name}": row.pop(f"energy_{name}") for name in hamiltonian.equation.optional_terms}
    counts = [count_vortices(part) for part in psi.parts] if counts_vortices else []
    if counts:
        row["vortices"] = sum(counts)
    if scales:
        energies = {f"{name}_hz": row[name] * scales.energy_hz for name in ("energy", "mu")}
        row |= {"t_ms": row["t"] * scales.time_ms, "atoms": row["mass"] * scales.atoms} | energies
        row |= _in_micrometres(measurement.row, scales)
    row |= _physical_split(psi, hamiltonian, row) | {"peak_density": psi.peak_density()}
    if scales:
        row[f"peak_density_per_um{grid.dim}"] = row["peak_density"] * scales.atoms / scales.length_um**grid.dim
    windows = dict.fromkeys(grid.repeats) | ({"x": superfluid_window} if superfluid_window else {})
    row |= {f"superfluid_fraction_{axis}": superfluid_fraction(psi, axis, ends) for axis, ends in windows.items()}
    row |= newer_terms
    lengths = [{"vortex_length": vortex_length(part)} for part in psi.parts] if counts and grid.dim == 3 else []
    if lengths:
        total = {"vortex_length": sum(length["vortex_length"] for length in lengths)}
        row |= total | (_in_micrometres(total, scales) if scales else {})
    for index, (name, own) in enumerate(zip(psi.names, measurement.parts, strict=False)):
        own = own | ({"vortices": counts[index]} if counts else {}) | (lengths[index] if lengths else {})
        if scales:
            own |= {"atoms": own["mass"] * scales.atoms} | _in_micrometres(own, scales)
        row |= {f"{name}_{column}": value for column, value in own.items() if not column.startswith("width_r")}
    return row


def _in_micrometres(row: Mapping[str, float], scales: Scales) -> Row:
    lengths = [name for name in row if name.startswith(("center_", "width_", "vortex_length"))]
    return {f"{name}_um": row[name] * scales.length_um for name in lengths}


def _physical_split(psi: Wavefunction, hamiltonian: Hamiltonian, row: Mapping[str, float]) -> Row:
    """The energies of the collisions and of the dipoles. The equation's beta holds a local part of the latter."""
    local = Potential(psi.grid, len(psi.stack))
    local.linear = hamiltonian.equation[Dipoles].local_part(psi.t)
    moved = local.expectation(psi) / 2 / row["mass"] if local.linear.any() else 0.0
    return {"contact_energy": row["energy_contact"] - moved, "dipolar_energy": row["energy_dipolar"] + moved}
