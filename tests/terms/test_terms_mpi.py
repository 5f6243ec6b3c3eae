import numpy as np
import pytest

from parbec import InputError, Model, Term, observables
from parbec.model.hamiltonian import Hamiltonian
from parbec.physics.kinetic import apply_derivatives
from tests.support import plain


class Entropy(Term):
    name = "entropy"

    def potential(self, psi):
        return np.log1p(psi.density())

    def energy(self, psi, expectation):
        density = psi.density()
        return psi.grid.integrate((1 + density) * np.log1p(density) - density)


DIPOLES = {"eta": -7, "dipole_axis": (1, 2, 2)}
TERMS = [
    ("kinetic", {}),
    ("rotation", {"omega": 0.7}),
    ("trap", {"trap": (1, 1.3, 2)}),
    ("potential", {"potential": "x*y + sin(t + y)"}),
    ("contact", {"beta": 30}),
    ("entropy", {"terms": [Entropy()]}),
    *[("dipolar", DIPOLES | {"dipole_solver": solver}) for solver in ("free", "periodic", "cutoff")],
    ("dipolar", {"eta": -7, "dipole_axis": (0, 1, 0), "dipole_solver": "dirichlet"}),
]


def slopes(make_state, grid, model, name, angle):
    """The change of a term's energy along some direction: from its action, and from a finite difference."""
    psi = make_state(grid)
    psi.t, psi.angle = 0.4, angle
    direction = make_state(grid, lambda x, y, z=0: (1 + 1j * x + y * z) * plain.cloud(y, x, -z)).values

    action, potential = np.empty_like(psi.values), np.empty(grid.local_shape)
    Hamiltonian(grid, model).potential_energy(psi, potential)
    apply_derivatives(grid, psi.values, 0.0, action)
    if name == "rotation":
        kinetic = action.copy()
        apply_derivatives(grid, psi.values, 0.7, action)
        action -= kinetic
    elif name != "kinetic":
        action = potential * psi.values

    def energy(step):
        moved = psi.copy()
        moved.values += step * direction
        row = observables(moved, model)
        return row[f"energy_{name}"] * row["mass"]

    return 2 * grid.overlap(direction, action), (energy(1e-5) - energy(-1e-5)) / 2e-5


@pytest.mark.parametrize("boundary", ["dirichlet", "periodic"])
@pytest.mark.parametrize(
    ("dim", "name", "settings"),
    [(dim, *term) for dim in (2, 3) for term in TERMS]
    + [(3, "lhy", {"lhy": 40}), (2, "dipolar", DIPOLES | {"reduction": "sam", "epsilon": 0.3})],
)
def test_action_is_the_derivative_of_the_energy(make_grid, make_state, boundary, dim, name, settings):
    grid = make_grid((23, 22, 21)[:dim], (10, 10, 9)[:dim], boundary)
    model = Model(**settings | {"trap": settings.get("trap", (0, 0, 0))[:dim]})
    angle = np.pi / 2 if model.dipole_solver == "dirichlet" else 0.9
    from_action, from_energy = slopes(make_state, grid, model, name, angle)
    assert abs(from_action) > 1e-3
    assert from_energy == pytest.approx(from_action, rel=1e-7)


@pytest.mark.parametrize("dim", [2, 3])
def test_tilted_dirichlet_action_becomes_the_derivative_as_the_walls_recede(make_grid, make_state, dim):
    """A mixed derivative of the walled Green's function is not symmetric in its two points. Its images cause that."""
    model, gaps = Model(trap=[0] * dim, dipole_solver="dirichlet", **DIPOLES), []
    for scale in (1, 2, 4):
        grid = make_grid([20 * scale + 1] * dim, [10 * scale] * dim)
        gaps.append(abs(np.subtract(*slopes(make_state, grid, model, "dipolar", 0.9))))
    assert gaps[2] < gaps[1] / 16 < gaps[0] / 16**2 < 1e-3 / 16**2


@pytest.mark.parametrize("boundary", ["dirichlet", "periodic"])
@pytest.mark.parametrize("points", [(13, 11, 8), (9, 15)])
def test_observables_match_plain_numpy(make_grid, make_state, whole, boundary, points):
    grid = make_grid(points, (6, 5, 4)[: len(points)], boundary)
    psi, trap = make_state(grid), (1, 1.3, 2)[: grid.dim]
    psi.angle = 2.2
    field, mesh = whole(grid, psi.values), plain.eulerian(plain.mesh(grid), psi.angle)
    density = np.abs(field) ** 2 * grid.cell_volume
    lz = np.vdot(field, plain.lz(grid, field)).real * grid.cell_volume
    energies = {
        "kinetic": np.vdot(field, plain.of_laplacian(grid, lambda k2: k2 / 2, field)).real * grid.cell_volume,
        "trap": sum(np.sum(density * (g * x) ** 2) for g, x in zip(trap, mesh, strict=True)) / 2,
        "potential": np.sum(density * np.sin(mesh[0])),
        "contact": 10 * np.sum(density * np.abs(field) ** 2),
        "dipolar": 0,
        "lhy": 0,
        "rotation": -0.6 * lz,
    }
    expected = {"t": 0, "mass": 1, "energy": sum(energies.values()), "lz": lz}
    expected["mu"] = expected["energy"] + energies["contact"]
    expected["width_r"] = np.sqrt(np.sum(density * (mesh[0] ** 2 + mesh[1] ** 2)))
    for axis, x in zip("xyz", mesh, strict=False):
        expected |= {f"center_{axis}": np.sum(density * x), f"width_{axis}": np.sqrt(np.sum(density * x**2))}
    expected |= {f"energy_{name}": value for name, value in energies.items()}
    expected |= {"contact_energy": energies["contact"], "dipolar_energy": 0, "peak_density": np.abs(field).max() ** 2}
    row = observables(psi, Model(omega=0.6, trap=trap, beta=20, potential="sin(x)"))
    assert row == pytest.approx(expected, abs=1e-13)


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("dipolar", [12, 30])
def test_the_physical_contact_energy_is_that_without_dipoles(make_grid, make_state, dim, dipolar):
    psi = make_state(make_grid((17, 16, 13)[:dim], (10, 10, 8)[:dim]))
    common = {"kappa": 30, "dipole_axis": (1, 0, 2)} | ({"epsilon": 0.4} if dim == 2 else {})
    row, plain_row = (observables(psi, Model(**common, lambda_=value)) for value in (dipolar, 0))
    assert row["contact_energy"] == pytest.approx(plain_row["energy_contact"], rel=1e-12)
    assert row["dipolar_energy"] == pytest.approx(row["energy"] - plain_row["energy"], abs=1e-12)


def test_a_term_may_not_take_a_built_in_name(make_grid):
    term = Entropy()
    term.name = "trap"
    with pytest.raises(InputError, match="its own name"):
        Hamiltonian(make_grid((4, 4), (1, 1)), Model(terms=[term]))
