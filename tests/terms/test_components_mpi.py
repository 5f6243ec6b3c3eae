"""Mixtures and spinors, against exact results and against plain NumPy."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.linalg import expm

from parbec import Component, InputError, Model, Term, evolve, find_vortices, ground_state, initial_state, observables
from parbec.model.hamiltonian import Hamiltonian
from tests.support import plain

pytestmark = pytest.mark.coarse

TWINS = {"a": Component(share=0.3), "b": Component()}
F_X = np.array([[0, 1, 0], [1, 0, 1], [0, 1, 0]]) / math.sqrt(2)
F_Y = np.array([[0, -1j, 0], [1j, 0, -1j], [0, 1j, 0]]) / math.sqrt(2)
F_Z = np.diag([1.0, 0, -1])
SPINOR = {
    "plus": {"psi": "exp(-((x - 0.5)**2 + y**2) / 3)"},
    "zero": {"psi": "exp(-(x**2 + y**2) / 3 + 0.3j*y)"},
    "minus": {"psi": "(x + 1j*y) * exp(-(x**2 + y**2) / 2)"},
}


@pytest.mark.parametrize(
    ("order", "settings"),
    [
        (2, {"loss": 30, "damping": 0.05, "absorption": "0.1*x**2", "dipole_solver": "dirichlet"}),
        (4, {"lhy_atoms": 40, "potential": "x*sin(t)"}),
        (6, {"dipole_solver": "cutoff"}),
    ],
)
def test_two_identical_components_are_one(make_grid, order, settings):
    grid = make_grid((13, 11, 10), (8, 8, 7))
    model = Model(omega=0.4, trap=(1, 1.2, 1.4), kappa="20 + 9*t", lambda_=26, dipole_axis=(1, 0, 2), **settings)
    states, rows = [], []
    for each in (model, replace(model, components=TWINS)):
        states.append(initial_state(grid, each, psi=plain.cloud))
        evolve(states[-1], each, until=0.09, dt=0.03, order=order)
        rows.append(observables(states[-1], each))
    one, two = states
    assert np.allclose(two.values, [math.sqrt(0.3) * one.values, math.sqrt(0.7) * one.values], rtol=0, atol=1e-11)
    assert {name: rows[1][name] for name in rows[0]} == pytest.approx(rows[0], abs=1e-10)
    assert rows[1]["a_width_x"] == pytest.approx(rows[0]["width_x"], abs=1e-11)
    assert list(rows[1])[: len(rows[0])] == list(rows[0])


@pytest.mark.parametrize("order", [2, 4, 6])
def test_rabi_flopping(make_grid, order):
    model = Model(beta=25, omega=0.3, rabi=1.5, detuning=0.8, components={"up": {"share": 1}, "down": {}})
    psi = initial_state(make_grid((17, 15), (9, 9)), model, psi=plain.cloud)
    assert observables(psi, model)["down_width_x"] == 0
    evolve(psi, model, until=1.3, dt=0.1, order=order)
    assert psi["down"].mass() == pytest.approx((1.5 / 1.7 * math.sin(1.7 * 1.3 / 2)) ** 2, abs=1e-12)


def test_a_pi_pulse_shorter_than_a_step_has_its_area(make_grid):
    model = Model(beta=5, rabi="100*pi*(0.033 < t < 0.043)", components={"up": {"share": 1}, "down": {}})
    psi = initial_state(make_grid((12, 11), (8, 8)), model)
    evolve(psi, model, until=0.1, dt=0.1)
    assert psi.masses() == pytest.approx([0, 1], abs=1e-12)


def mixture(grid):
    """A model in which nothing commutes, and its right-hand side in plain NumPy."""
    masses, moments, x = [1, 1.6], np.array([1, -0.5]), plain.mesh(grid)
    model = Model(
        beta=[["9 + 4*t", 5], [5, 7]],
        eta=-4,
        dipole_axis=(0.6, 0, 0.8),
        dipole_solver="periodic",
        rabi="2 + sin(3*t)",
        detuning="t",
        components={
            "a": {"potential": "sin(x)*t"},
            "b": {"mass_ratio": 1.6, "moment": -0.5, "trap": (0.8, "1 + t", 1)},
        },
    )

    def rate(t, psi):
        density = np.abs(psi) ** 2
        source = np.tensordot(moments, density, 1)
        field = plain.periodic_dipoles(grid, source, -4 * np.outer((0.6, 0, 0.8), (0.6, 0, 0.8)))
        traps = [
            sum(c**2 for c in x) / 2 + np.sin(x[0]) * t,
            0.8 * ((0.8 * x[0]) ** 2 + ((1 + t) * x[1]) ** 2 + x[2] ** 2),
        ]
        potential = traps + np.tensordot([[9 + 4 * t, 5], [5, 7]], density, 1) + np.multiply.outer(moments, field)
        kinetic = [plain.of_laplacian(grid, lambda k2, m=m: k2 / 2 / m, p) for m, p in zip(masses, psi, strict=True)]
        rabi = 2 + math.sin(3 * t)
        return -1j * (kinetic + potential * psi + np.tensordot([[t, rabi], [rabi, -t]], psi, 1) / 2)

    return model, {"a": {"psi": plain.cloud}}, rate


def spinor(grid):
    x, y = plain.mesh(grid)
    model = Model(spin=1, beta=12, beta_spin="-9 + 5*t", zeeman_linear=0.7, zeeman_quadratic="1 + t")

    def rate(t, psi):
        result = np.array([plain.of_laplacian(grid, lambda k2: k2 / 2, p) for p in psi])
        result += ((x**2 + y**2) / 2 + 12 * np.sum(np.abs(psi) ** 2, axis=0)) * psi
        for matrix in (F_X, F_Y, F_Z):
            turned = np.tensordot(matrix, psi, 1)
            result += (-9 + 5 * t) * np.sum(psi.conj() * turned, axis=0).real * turned
        return -1j * (result + np.tensordot(-0.7 * F_Z + (1 + t) * F_Z**2, psi, 1))

    return model, SPINOR, rate


@pytest.mark.parametrize(("problem", "points"), [(mixture, (9, 7, 7)), (spinor, (11, 9))])
@pytest.mark.slow
def test_orders_hold_with_a_coupling(make_grid, whole, problem, points):
    grid = make_grid(points, [7] * len(points))
    model, starts, rate = problem(grid)
    first = initial_state(grid, model, components=starts)
    exact = plain.runge_kutta(rate, np.array([whole(grid, values) for values in first.values]), 0.5, 700)
    for order, steps in ((2, 16), (4, 8), (6, 4)):
        errors = []
        for count in (steps, 2 * steps):
            evolve(psi := first.copy(), model, until=0.5, dt=0.5 / count, order=order)
            errors.append(
                max(np.abs(whole(grid, ours) - theirs).max() for ours, theirs in zip(psi.values, exact, strict=True))
            )
        assert math.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.45)


@pytest.mark.parametrize("settings", [{}, {"damping": 0.1}])
def test_a_spinor_keeps_its_magnetisation(make_grid, settings):
    shares = {"plus": {"share": 0.25}, "minus": {"share": 0.15}}
    model = Model(spin=1, omega=0.4, beta=30, beta_spin=-12, zeeman_quadratic=0.5, components=shares, **settings)
    psi = initial_state(make_grid((21, 19), (10, 10)), model, components=SPINOR)
    evolve(psi, model, until=0.6, dt=0.03)
    plus, zero, minus = psi.masses()
    assert abs(zero - 0.6) > 0.01
    assert (plus - minus, plus + zero + minus) == pytest.approx((0.1, 1), abs=1e-12)


def test_spin_exchange_is_exact_even_in_a_long_step(make_grid):
    grid, start = make_grid((4, 4), (1, 1), "periodic"), np.array([0.5, 0.6j, 0.3 + 0.2j])
    model = Model(spin=1, trap=(0, 0), beta_spin=3)
    psi = initial_state(grid, model)
    psi.values[...] = start[:, None, None]
    evolve(psi, model, until=0.9, dt=0.9)
    generator = sum(np.vdot(start, f @ start) * f for f in (F_X, F_Y, F_Z))
    assert psi.values[:, 0, 0] == pytest.approx(expm(-2.7j * generator) @ start, abs=1e-13)


@pytest.mark.parametrize(("excess", "separates"), [(0.97, False), (1.03, True)])
def test_the_onset_of_phase_separation(make_grid, excess, separates):
    """In a cell of side L the uniform mixture gives way once g12 - g exceeds the kinetic cost, (2 pi / L)^2 / (2 n)."""
    grid, side = make_grid((15, 4), (6, 1), "periodic"), 6
    between = 20 + excess * (2 * math.pi / side) ** 2 / 2 * side
    model = Model(trap=(0, 0), beta=[[20, between], [between, 20]], components={"a": {}, "b": {}})
    psi = initial_state(grid, model, psi="1")
    found = ground_state(psi, model)
    contrast = psi["a"].peak_density() * 2 * side - 1
    assert contrast > 0.1 if separates else contrast < 1e-6
    assert ((20 + between) / 4 / side - found.energy > 1e-6) == separates
    assert psi.masses() == pytest.approx([0.5, 0.5], abs=1e-13)


@pytest.mark.parametrize("detuning", [0, 0.8])
def test_a_rabi_ground_state_is_the_lower_dressed_state(make_grid, detuning):
    """With no detuning the start is the upper one, which is stationary."""
    grid, alone = make_grid((17, 16, 13), (9, 9, 8)), Model(beta=30)
    model = replace(alone, rabi=1.5, detuning=detuning, components={"a": {}, "b": {}})
    expected, psi = ground_state(initial_state(grid, alone), alone), initial_state(grid, model)
    found, gap = ground_state(psi, model, starts=1), math.hypot(1.5, detuning)
    assert (found.energy, found.mu) == pytest.approx((expected.energy - gap / 2, expected.mu - gap / 2), abs=1e-8)
    assert psi["a"].mass() == pytest.approx((1 - detuning / gap) / 2, abs=1e-8)


@pytest.mark.parametrize(
    ("shares", "beta_spin", "felt", "expected"),
    [
        ({"zero": 1}, -5, -5, [0.25, 0.5, 0.25]),  # a ferromagnet, from the stationary polar state
        ({"plus": 0.5, "minus": 0.1}, -5, -5, [0.49, 0.42, 0.09]),
        ({"plus": 1}, 5, 5, [1, 0, 0]),
    ],
)
def test_spinor_ground_states(make_grid, shares, beta_spin, felt, expected):
    grid, alone = make_grid((19, 18), (10, 10)), Model(beta=30 + felt)
    model = Model(spin=1, beta=30, beta_spin=beta_spin, components={name: {"share": s} for name, s in shares.items()})
    psi = initial_state(grid, model)
    energy = ground_state(initial_state(grid, alone), alone).energy
    assert ground_state(psi, model, starts=1).energy == pytest.approx(energy, abs=1e-10)
    assert psi.masses() == pytest.approx(expected, abs=1e-7)


def test_an_ideal_mixture_has_each_oscillators_ground_state(make_grid):
    components = {"a": {"share": 0.2}, "b": {"mass_ratio": 2, "trap": (0.7, 0.9)}, "none": {"share": 0}}
    model = Model(omega=0.2, components=components)
    psi = initial_state(make_grid((30, 29), (12, 12)), model, psi="exp(-(x**2 + y**2) / 5)")
    rotating = math.sqrt(0.7**2 + 0.9**2 + 2 * 0.04 + 2 * math.sqrt((0.7**2 - 0.04) * (0.9**2 - 0.04))) / 2
    assert ground_state(psi, model, starts=3).energy == pytest.approx(0.2 + 0.8 * rotating, abs=1e-9)
    assert psi.masses() == pytest.approx([0.2, 0.8, 0], abs=1e-13)


@pytest.mark.parametrize("between", [12, -31])
def test_the_lhy_term_of_a_mixture(make_grid, between):
    kappa, moments, densities = np.array([[20, between], [between, 35]]), np.array([1, -0.7]), np.array([0.3, 0.9])
    components = {"a": {"mass_ratio": 2}, "b": {"mass_ratio": 2, "moment": -0.7}}
    model = Model(
        trap=(0, 0, 0), kappa=kappa, lambda_=27, dipole_solver="periodic", lhy_atoms=50, components=components
    )
    psi = initial_state(make_grid((4, 5, 4), (1, 1, 1), "periodic"), model)
    psi.values[...] = np.sqrt(densities)[:, None, None, None]

    def energy(rho):
        def along(u):
            matrix = np.sqrt(np.outer(rho, rho)) * (kappa + 27 * np.outer(moments, moments) * (3 * u**2 - 1))
            return np.sum(np.maximum(np.linalg.eigvalsh(matrix), 0) ** 2.5)

        return 8 * 2**1.5 / (15 * math.pi**2 * 50) * quad(along, 0, 1, epsabs=0, epsrel=1e-13, limit=200)[0]

    assert observables(psi, model)["energy_lhy"] * 1.2 == pytest.approx(energy(densities), rel=1e-9)
    potentials = np.empty((2, *psi.values.shape))
    for potential, each in zip(potentials, (model, replace(model, lhy_atoms=None)), strict=True):
        Hamiltonian(psi.grid, each).potential_energy(psi, potential)
    slopes = [(energy(densities + step) - energy(densities - step)) / 2e-5 for step in 1e-5 * np.eye(2)]
    assert np.subtract(*potentials)[:, 0, 0, 0] == pytest.approx(slopes, rel=1e-7)


def test_a_users_term_and_an_array_may_act_on_one_component(make_grid):
    class Tilt(Term):
        name = "tilt"

        def potential(self, psi):
            x = np.broadcast_to(psi.coordinates()[0], psi.grid.local_shape)
            return np.array([0 * x, 0.4 * x])

    grid = make_grid((11, 10, 7), (8, 8, 6))
    tilts = [{}, {"potential": "0.4*x"}, {"potential": 0.4 * plain.mesh(grid)[0]}]
    states = []
    for tilt in tilts:
        model = Model(beta=9, rabi=1, terms=[] if tilt else [Tilt()], components={"a": {}, "b": tilt})
        states.append(initial_state(grid, model))
        evolve(states[-1], model, until=0.2, dt=0.1, order=4)
    assert all(np.allclose(states[0].values, other.values, rtol=0, atol=1e-12) for other in states[1:])


def test_a_component_is_a_view_with_its_own_start(make_grid):
    grid, model = make_grid((22, 21), (9, 9)), Model(beta=20, components=TWINS)
    psi = initial_state(grid, model, noise=0.01, components={"b": {"vortices": [[0.5, 0.2]], "state": "thomas-fermi"}})
    assert [len(find_vortices(part).charges) for part in psi.parts] == [0, 1]
    psi["b"].imprint("1 + 0.1*x")
    psi["b"].t = 2.0
    assert (psi.t, *psi.masses()) == pytest.approx((2, 0.3, 0.7))
    assert psi.array.global_shape == (2, 22, 21) and np.shares_memory(psi["b"].array, psi.values)
    twins = initial_state(grid, replace(model, components={"a": {}, "b": {}}))
    twins.add_noise(0.1)
    assert grid.overlap(*[twins.values[0] - twins.values[1]] * 2) > 0.003
    for attempt, words in (
        (lambda: find_vortices(psi), "give one"),
        (lambda: psi["c"], "not a component"),
        (lambda: observables(psi, Model()), "the state has a, b"),
        (lambda: evolve(psi["a"], model, until=3, dt=1), "the state has none"),
    ):
        with pytest.raises(InputError, match=words):
            attempt()


def test_a_coupling_that_is_off_moves_no_atoms_in_a_search_or_under_damping(make_grid):
    components = {"a": {"share": 0.9}, "b": {"potential": -1}}
    model = Model(beta=10, rabi="30*(t > 0.1)", damping=0.2, components=components)
    psi = initial_state(make_grid((12, 11), (8, 8)), model)
    ground_state(psi, model, starts=1, tolerance=1e-3)
    evolve(psi, model, until=0.1, dt=0.05)
    assert psi.masses() == pytest.approx([0.9, 0.1], abs=1e-13)
    with pytest.raises(InputError, match="one component of a state"):
        ground_state(psi["a"], Model())
