"""Bogoliubov modes against exact results, a dense diagonalisation, and the references."""

import json
import tomllib
import warnings
from pathlib import Path

import numpy as np
import pytest

import parbec
from parbec import Grid, HealthWarning, InputError, Model, Term, Wavefunction
from parbec.bdg.bdg_solver import BdGSolver
from parbec.bdg.modes_task import ModesTask
from parbec.model.hamiltonian import Hamiltonian
from parbec.simulation.api import excitations
from tests.support import plain

REFERENCE = Path(__file__).parents[1] / "reference/modes"
GAUSSIAN = "exp(-(x^2 + y^2) / 3)"
# Most grids here are coarse on purpose, and are compared with an answer on the same grid.
pytestmark = pytest.mark.filterwarnings("ignore::parbec.HealthWarning")


def relaxed(grid, model, tolerance=1e-4, **start):
    psi = parbec.initial_state(grid, model, **start)
    parbec.ground_state(psi, model, starts=1, tolerance=tolerance)
    return psi


def uniform(grid, names=(), amplitudes=(1,)):
    psi = Wavefunction(grid, names)
    psi.stack.T[...] = amplitudes
    psi.normalise()
    return psi


def test_a_round_trap_has_kohns_modes_and_breathes_at_twice_its_frequency(make_grid):
    model = Model(beta=20)
    psi = relaxed(make_grid((32, 32), (12, 12)), model)
    before = psi.stack.copy()
    with warnings.catch_warnings(action="error"):
        modes = excitations(psi, model, 5)
    assert np.array_equal(psi.stack, before)
    assert modes.frequencies[[0, 1, 4]] == pytest.approx([1, 1, 2], abs=2e-6)
    assert sorted(modes["lz"][:2]) == pytest.approx([-1, 1], abs=1e-4)
    assert modes.converged and modes.stable and modes.residuals.max() <= 1e-6
    products = [
        [np.vdot(a, c) - np.vdot(b, d) for a, b in zip(modes.u, modes.v, strict=True)]
        for c, d in zip(modes.u, modes.v, strict=True)
    ]
    assert psi.grid.comm.allreduce(np.array(products)) * psi.grid.cell_volume == pytest.approx(np.eye(5), abs=1e-5)


def test_rotation_splits_kohns_modes_of_a_cloud_with_tilted_dipoles_and_an_own_term(make_grid):
    class Quintic(Term):
        name, degree = "quintic", 3

        def potential(self, psi):
            return 20 * psi.density() ** 2

    model = Model(omega=0.3, beta=8, eta=-1, dipole_axis=(1, 0, 1), terms=[Quintic()])
    modes = excitations(relaxed(make_grid((32, 32), (11, 11)), model), model, 4, tolerance=1e-5)
    for frequency, lz in ((0.7, 1), (1.3, -1)):
        index = np.abs(modes.frequencies - frequency).argmin()
        assert modes.frequencies[index] == pytest.approx(frequency, abs=1e-5)
        assert modes["lz"][index] == pytest.approx(lz, abs=0.05)


def dense_modes(grid, psi, beta, potential):
    """The Bogoliubov matrix, and its eigenvalues that grow or have a positive norm."""
    units = np.eye(psi.size).reshape(-1, *psi.shape)
    kinetic = np.array([plain.of_laplacian(grid, lambda k2: k2 / 2, unit).ravel() for unit in units])
    psi = psi.ravel()
    single = kinetic + np.diag(potential.ravel() + beta * np.abs(psi) ** 2)
    a = single + np.diag(beta * np.abs(psi) ** 2 - (np.vdot(psi, single @ psi) / np.vdot(psi, psi)).real)
    b = np.diag(beta * psi**2)
    matrix = np.block([[a, b], [-b.conj(), -a]])
    values, vectors = np.linalg.eig(matrix if psi.imag.any() else matrix.real)
    norms = np.repeat([1, -1], psi.size) @ np.abs(vectors) ** 2
    return matrix, values[(np.abs(values) > 1e-3) & ((norms > 1e-4) | (values.imag > 1e-4))]


@pytest.mark.parametrize(
    ("start", "beta", "grows"), [("(x + 1j*y)", 10, False), ("(x + 1j*y)^2", 10, True), ("x", 25, True)]
)
@pytest.mark.slow
def test_a_saddle_shows_negative_frequencies_or_growth(make_grid, whole, start, beta, grows):
    grid, model = make_grid((12, 12), (7.5, 7.5)), Model(beta=beta)
    x, y = plain.mesh(grid)
    # A search would slide off the saddle, so this flow keeps the start's symmetry.
    field = whole(grid, parbec.initial_state(grid, model, psi=f"{start} * {GAUSSIAN}").values)
    turns, turn = (2, np.rot90(field, 2)) if start == "x" else (1, np.rot90(field))
    factor = np.vdot(turn, field) / np.vdot(turn, turn)
    for _ in range(700):
        pushed = (
            plain.of_laplacian(grid, lambda k2: k2 / 2, field) + ((x**2 + y**2) / 2 + beta * abs(field) ** 2) * field
        )
        field = field - 0.04 * (pushed - np.vdot(field, pushed).real * grid.cell_volume * field)
        field = sum(factor**n * np.rot90(field, turns * n) for n in range(4))
        field = field + field[:, ::-1].conj()
        field /= np.sqrt(np.vdot(field, field).real * grid.cell_volume)
    psi = Wavefunction(grid)
    psi.values = field[grid.block]
    modes = excitations(psi, model, 7)

    matrix, expected = dense_modes(grid, whole(grid, modes.psi.values), beta, (x**2 + y**2) / 2)
    expected = expected[np.lexsort((-expected.imag, expected.real.round(6)))][:7]
    found = modes.frequencies + 1j * modes.growth_rates
    assert found == pytest.approx(expected, abs=1e-6)
    assert not modes.stable and modes.growth_rates.any() == grows
    for frequency, u, v in zip(found, modes.u, modes.v, strict=True):
        vector = np.r_[whole(grid, u).ravel(), whole(grid, v).ravel()]
        assert np.linalg.norm(matrix @ vector - frequency * vector) < 1e-5 * np.linalg.norm(vector)


def test_a_uniform_gas_has_bogoliubovs_dispersion_in_whole_degenerate_sets():
    grid = Grid(points=(8, 8), size=(6, 6), repeats=["x", "y"])
    modes = excitations(uniform(grid), Model(beta=72), 8)
    steps = np.rint(np.transpose([modes["wavenumber_x"], modes["wavenumber_y"]]) * 6 / (2 * np.pi))
    assert {tuple(step) for step in steps} == {(i, j) for i in (-1, 0, 1) for j in (-1, 0, 1)} - {(0, 0)}
    free = np.sum(steps**2, axis=1) * (2 * np.pi / 6) ** 2 / 2
    assert modes.frequencies == pytest.approx(np.sqrt(free * (free + 4)), abs=1e-9)
    assert modes["structure_factor"] == pytest.approx(free / modes.frequencies, abs=1e-5)
    grid.close()


def test_one_cell_gives_the_dispersion_of_a_dipolar_gas_and_where_it_grows():
    grid, axis = Grid(points=(4, 4, 4), size=(1, 1, 1), repeats=["x", "y", "z"]), np.array([0.6, 0, 0.8])
    given = np.array([[0.3, 0, 0.4], [0.8, 0.1, -0.6], [0, 2.9, 0], [2 * np.pi + 1, 0.5, 0]])
    modes = excitations(uniform(grid), Model(kappa=1, lambda_=1.5, dipole_axis=axis), 1, quasi_momenta=given)
    k = np.array([*given[:3], [1, 0.5, 0]])
    free = np.sum(k**2, axis=1) / 2
    exact = np.sqrt(free * (free + 2 * (1 + 1.5 * (3 * (k @ axis) ** 2 / (2 * free) - 1))) + 0j)
    assert modes.frequencies + 1j * modes.growth_rates == pytest.approx(exact, abs=1e-8)
    assert modes.growth_rates[1] > 0
    assert modes["quasi_momentum_x"] == pytest.approx(given[:, 0]) and modes["wavenumber_x"] == pytest.approx(k[:, 0])
    grid.close()


FREE = np.sort([(i**2 + j**2) / 2 for i in range(-2, 3) for j in range(-2, 3)])  # in a cell of side 2 pi
AREA = 4 * np.pi**2


def sound(energy, gap=0.0):
    return np.sqrt((FREE + gap) * (FREE + gap + 2 * energy))


@pytest.mark.parametrize(
    ("arguments", "amplitudes", "branches"),
    [
        ({"beta": AREA * np.array([[2, 1], [1, 2]])}, (1, 1j), [sound(1.5)[1:], sound(0.5)[1:]]),
        ({"beta": AREA * np.array([[2, 1], [1, 2]]), "rabi": 0.3}, (1, -1), [sound(1.5)[1:], sound(0.5, 0.3)]),
        # A polar gas, which without the quadratic shift breaks the symmetry of spin, and a ferromagnet.
        (
            {"spin": 1, "beta_spin": 0.4 * AREA, "zeeman_quadratic": 0.2},
            (0, 1, 0),
            [sound(2)[1:], *[sound(0.4, 0.2)] * 2],
        ),
        ({"spin": 1, "beta_spin": 0.4 * AREA}, (0, 1, 0), [sound(2)[1:], *[sound(0.4)] * 2]),
        ({"spin": 1, "beta_spin": -0.4 * AREA}, (1, 0, 0), [sound(1.6)[1:], FREE, FREE + 0.8]),
    ],
)
def test_uniform_mixtures_and_spinors_have_their_exact_branches(arguments, amplitudes, branches):
    grid = Grid(points=(6, 6), size=(2 * np.pi, 2 * np.pi), repeats=["x", "y"])
    usual = {"beta": 2 * AREA} if "spin" in arguments else {"components": {"a": {}, "b": {}}}
    model = Model(**usual | {name: np.asarray(value).tolist() for name, value in arguments.items()})
    modes = excitations(uniform(grid, Hamiltonian(grid, model).equation.names, amplitudes), model, 10)
    assert modes.frequencies == pytest.approx(np.sort(np.concatenate(branches))[:10], abs=1e-7)
    assert modes.stable
    grid.close()


def test_a_bright_soliton_has_the_zero_mode_of_its_position():
    grid, model = Grid(points=(96, 4), size=(24, 0.5), repeats=["x", "y"]), Model(beta=-1)
    modes = excitations(relaxed(grid, model, psi="exp(-x^2 / 2)"), model, 3)
    assert modes.frequencies[0] == 0 and modes.stable
    assert modes.frequencies[1] == pytest.approx(0.5, abs=0.02)  # the continuum begins at -mu
    x = grid.local_axes()[0]
    slope, change = np.tanh(x) * np.abs(modes.psi.values), np.abs(modes.u[0] + modes.v[0])
    assert grid.overlap(abs(slope), change) ** 2 > 0.9999 * grid.overlap(slope, slope) * grid.overlap(change, change)
    grid.close()


def test_an_added_mode_swings_at_its_own_frequency(make_grid):
    grid, model = make_grid((32, 32), (11, 11)), Model(beta=15, omega=0.2, trap=(1, 1.2))
    modes = excitations(relaxed(grid, model), model, 3, tolerance=1e-5)
    psi, amplitudes = modes.psi.copy(), []
    psi.regrid(grid.resized((36, 34)))
    psi.values *= np.exp(0.7j)
    modes.add_mode(psi, 2, 1e-3)
    for t in (0, 0.5):
        parbec.evolve(psi, model, until=t, dt=0.01, order=4) if t else None
        back = psi.copy()
        back.values, back.angle = psi.eulerian(), 0.0
        back.regrid(grid)
        turned = back.values * np.exp(-1j * np.angle(grid.comm.allreduce(np.vdot(modes.psi.values, back.values))))
        change = turned - modes.psi.values
        amplitudes.append(grid.comm.allreduce(np.vdot(modes.u[2], change) - np.vdot(modes.v[2], change.conj())))
    expected = 1e-3 * np.exp(-0.5j * modes.frequencies[2] * np.arange(2))
    assert np.array(amplitudes) * grid.cell_volume == pytest.approx(expected, rel=2e-3)
    with pytest.raises(InputError, match="mode: is 3, but 3 modes were found"):
        modes.add_mode(psi, 3, 0.1)


def test_a_search_that_is_cut_short_says_so_and_keeps_what_has_converged(make_grid):
    model = Model(beta=20, trap=(1, 1.3))
    psi = relaxed(make_grid((16, 16), (9, 8)), model)
    search, statuses = BdGSolver(psi, Hamiltonian(psi.grid, model), ModesTask(model, 0.0, 8)), []
    search.run(lambda: statuses.append(search.status))
    limit = next(
        int(s.split()[3][:-1]) for s in statuses if s.startswith("BdG modes: iteration") and " 0 of 8" not in s
    )
    with pytest.warns(HealthWarning, match=r"\d of 8 modes have not converged"):
        modes = excitations(psi, model, 8, max_iterations=limit)
    assert not modes.converged and 0 < len(modes) == 8 - modes.missing
    assert np.abs(modes.frequencies[:, None] - search.result.frequencies).min(axis=1).max() < 1e-9


def test_a_state_that_is_not_stationary_is_named(make_grid):
    model = Model(beta=5)
    psi = parbec.initial_state(make_grid((16, 16), (8, 8)), model, psi=GAUSSIAN)
    with pytest.warns(HealthWarning, match="was not stationary"):
        assert excitations(psi, model, 1, tolerance=1e-3).frequencies == pytest.approx([1], abs=1e-3)


@pytest.mark.slow
def test_a_droplet_has_three_zero_modes_however_the_mesh_pins_it(make_grid):
    model = Model(trap=(0, 0, 0), kappa=-450, lhy=3750)
    psi = relaxed(make_grid((36, 36, 36), (15, 15, 15)), model, psi="exp(-(x^2 + y^2 + z^2) / 4)")
    modes = excitations(psi, model, 4, tolerance=1e-4)
    assert modes.stable and modes.frequencies[:3].max() < 0.01 < 0.3 < modes.frequencies[3]


@pytest.mark.parametrize(("points", "side", "fault"), [(16, 12, "highest modes"), (24, 6.5, "edge of the box")])
def test_a_grid_that_spoils_the_modes_is_named(make_grid, points, side, fault):
    model = Model(beta=20)
    psi = relaxed(make_grid((points, points), (side, side)), model)
    with pytest.warns(HealthWarning, match=f"in the BdG frequencies.*{fault} along x and y"):
        modes = excitations(psi, model, 5, tolerance=1e-4)
    error = np.abs(modes.frequencies[[0, 1, 4]] / [1, 1, 2] - 1).max()
    assert 0.05 < error / max(map(max, modes.errors.values())) < 5


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"count": 0}, "count: must be"),
        ({"count": 100}, "count: is more modes than"),
        ({"tolerance": 0}, "tolerance: must be"),
        ({"quasi_momenta": [0.5]}, "quasi_momenta: need a cloud that repeats"),
    ],
)
def test_bad_requests_are_refused(make_grid, arguments, message):
    with pytest.raises(InputError, match=message):
        excitations(uniform(make_grid((16, 16), (8, 8))), Model(), **arguments)


def test_a_count_that_cannot_fit_is_refused_at_once(make_grid):
    with pytest.raises(InputError, match=r"count: 140000 needs .* TiB of memory"):
        excitations(uniform(make_grid((1024, 1024), (8, 8))), Model(), 140_000)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["modes_vortex_2d", "modes_dipolar_3d"])
def test_the_references(make_grid, name):
    case = tomllib.loads((REFERENCE / f"{name}.toml").read_text())
    model = Model(**{key.replace("lambda", "lambda_"): value for key, value in case["model"].items()})
    modes = excitations(relaxed(make_grid(**case["grid"]), model, **case["initial"]), model, **case["excitations"])
    expected = json.loads((REFERENCE / f"{name}.json").read_text())["frequencies"]
    assert modes.frequencies == pytest.approx(expected, abs=1e-5)
    assert modes.grid_warnings() == []
