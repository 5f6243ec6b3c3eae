"""A whole row of observables.csv. The columns of version 1.0 come first, and always in the same order."""

from collections.abc import Sequence

from parbec.core.columns import with_laboratory_copies
from parbec.core.units import Units
from parbec.diagnostics.moments import Measurement, Row
from parbec.diagnostics.superfluid import superfluid_fraction
from parbec.diagnostics.vortices import count_vortices, vortex_length
from parbec.model.hamiltonian import Hamiltonian
from parbec.model.model import Model
from parbec.physics.potential import Potential
from parbec.physics.wavefunction import Wavefunction
from parbec.terms.dipoles import Dipoles


def observables(psi: Wavefunction, model: Model) -> Row:
    """The standard observables of `psi` under `model`, as a dictionary that is the same on all ranks. Collective.

    Its keys are the columns of docs/reference/output.md: "t", the norm "mass", "energy", the chemical potential "mu",
    "lz", "center_x", "width_x" and so on, and "energy_<term>" for each term. All but the norm are for one atom, and in
    the rotating frame.

    Example:
        observables(psi, model)["energy"]
    """
    hamiltonian = Hamiltonian(psi.grid, model)
    hamiltonian.require_fit(psi)
    return whole_row(Measurement(psi, hamiltonian), Units())


def whole_row(
    measurement: Measurement,
    units: Units,
    with_vortices: bool = False,
    superfluid_window: Sequence[float] | None = None,
) -> Row:
    """All the built-in columns, with their copies in laboratory `units`."""
    psi, first, dim = measurement.psi, dict(measurement.row), measurement.grid.dim
    optional = {f"energy_{name}": first.pop(f"energy_{name}") for name in measurement.equation.optional_terms}
    components, lengths = measurement.component_rows, {}
    if with_vortices:
        for own, part in zip(components, psi.parts, strict=True):
            own |= {"vortices": count_vortices(part)} | ({"vortex_length": vortex_length(part)} if dim == 3 else {})
        first["vortices"] = sum(own["vortices"] for own in components)
        lengths = {"vortex_length": sum(own["vortex_length"] for own in components)} if dim == 3 else {}
    windows = dict.fromkeys(psi.grid.repeats) | ({"x": superfluid_window} if superfluid_window else {})
    fractions = {f"superfluid_fraction_{axis}": superfluid_fraction(psi, axis, ends) for axis, ends in windows.items()}
    row: Row = {}
    second = _physical_split(measurement) | {"peak_density": measurement.peak_density}
    for group in (first, second, fractions | optional | lengths):
        row |= with_laboratory_copies(group, units, dim)
    for name, own in zip(psi.names, components, strict=False):
        del own["width_r"]
        row |= {f"{name}_{column}": value for column, value in with_laboratory_copies(own, units, dim).items()}
    return row


def _physical_split(measurement: Measurement) -> Row:
    """The energies of the collisions and of the dipoles. The equation's beta holds a local part of the latter."""
    psi, row = measurement.psi, measurement.row
    local = Potential(psi.grid, len(psi.stack))
    local.linear = measurement.equation[Dipoles].local_part(psi.t)
    moved = local.expectation(psi) / 2 / row["mass"] if local.linear.any() else 0.0
    return {"contact_energy": row["energy_contact"] - moved, "dipolar_energy": row["energy_dipolar"] + moved}
