"""Grids that are left to parbec, against exact results."""

import math
from dataclasses import replace

import numpy as np
import pytest
from mpi4py import MPI
from scipy.integrate import solve_ivp

from parbec import (
    Callback,
    InputError,
    Model,
    ParbecError,
    choose_grid,
    evolve,
    ground_state,
    initial_state,
    observables,
)

COMM = MPI.COMM_WORLD


@pytest.fixture
def start():
    grids = []

    def make(model, psi=None, **settings):
        ranks = (2, 2) if COMM.size == 4 and len(model.trap) == 3 else None
        grids.append(choose_grid(model, psi=psi, ranks=ranks, **settings))
        return initial_state(grids[-1], model, psi=psi)

    yield make
    for grid in grids:
        grid.close()


@pytest.mark.parametrize("tolerance", [1e-5, 1e-10])
def test_the_published_ground_state(start, tolerance):
    model = Model(trap=(1, 1), beta=200)
    psi = start(model, tolerance=tolerance)
    assert ground_state(psi, model).energy == pytest.approx(5.462457921846, rel=tolerance)
    assert max(psi.grid.points) <= {1e-5: 24, 1e-10: 48}[tolerance]


def test_a_released_gaussian_follows_its_law(start):
    model = Model(trap=(1, 2, 1.5))
    psi = start(model)
    first = psi.grid
    evolve(psi, free := Model(trap=(0, 0, 0)), until=1.2)
    expected = [math.sqrt((1 + (1.2 * gamma) ** 2) / (2 * gamma)) for gamma in model.trap]
    assert [observables(psi, free)[f"width_{axis}"] for axis in "xyz"] == pytest.approx(expected, rel=2e-8)
    assert psi.grid.size[1] > 2.4 * first.size[1] and min(psi.grid.spacing) > 0.8 * min(first.spacing)


@pytest.mark.slow
def test_a_released_cloud_follows_castin_and_dum(start):
    """In 2D their scaling is exact for a round cloud. An elongated one approaches it as it grows."""
    model = Model(trap=(1, 2), beta=3000)
    psi = start(model, tolerance=1e-6)
    ground_state(psi, model, tolerance=1e-6)
    before = observables(psi, model)
    evolve(psi, free := replace(model, trap=(0, 0)), until=0.8, tolerance=1e-4)

    def rate(t, state):
        return [*state[2:], *(np.array([1, 4]) / (state[:2] * state[0] * state[1]))]

    scales = solve_ivp(rate, (0, 0.8), [1, 1, 0, 0], rtol=1e-9).y[:2, -1]
    assert [observables(psi, free)[name] / before[name] for name in ("width_x", "width_y")] == pytest.approx(
        scales, rel=4e-3
    )


def test_the_grid_keeps_ahead_of_a_pulse_and_of_a_kick_in_a_callback(start):
    """Both send an ideal gas swinging far beyond its first box and spectrum."""
    model = Model(trap=(1, 1), potential="-400*x*(0.5 < t < 0.51)")
    psi = start(model)

    def kick(psi):
        if psi.t == 1:
            psi.imprint("exp(0.7j*y)")

    evolve(psi, model, until=2, callbacks=[Callback(kick, every=1)])
    row = observables(psi, model)
    expected = 400 * (math.cos(1.49) - math.cos(1.5)), 0.7 * math.sin(1)
    assert (row["center_x"], row["center_y"]) == pytest.approx(expected, abs=1e-5)


def test_a_fast_start_is_not_aliased(start):
    model = Model(trap=(1, 1))
    psi = start(model, psi="exp(-((x - 3)^2 + y^2) / 2 + 20j*x)")
    assert observables(psi, model)["energy"] == pytest.approx(1 + 4.5 + 200, rel=1e-7)


def test_what_is_given_stays_and_so_does_a_tubes_cell(start):
    model = Model(trap=(0, 1, 1), beta=60, components={"a": {}, "b": {"mass_ratio": 0.5}})
    psi = start(model, size=(3, None, None), points=(None, None, 20), repeats=["x"], tolerance=1e-6)
    ground_state(psi, model, starts=1, tolerance=1e-6)
    relaxed = psi.grid
    evolve(psi, replace(model, trap=(0, 0.5, 1)), until=0.8, tolerance=1e-4)
    assert (psi.grid.size[0], psi.grid.points[2]) == (3, 20) and psi.grid.size[1] > 1.1 * relaxed.size[1]
    assert psi.masses() == pytest.approx([0.5, 0.5], abs=1e-12)


def test_a_collapse_ends_at_a_limit(start):
    psi = start(Model(trap=(1, 1)), max_points=6000)
    with pytest.raises(ParbecError, match="past the limit of 6,000"):
        evolve(psi, Model(trap=(1, 1), beta=-20), until=2, tolerance=1e-3)
    assert 0.05 < psi.t < 0.5  # the variance would reach zero at t = 0.6


@pytest.mark.parametrize(
    ("model", "settings", "words"),
    [
        (Model(), {}, "2D from 3D"),
        (Model(trap=(0, 0), beta=5), {}, "nothing is seen to hold"),
        (Model(trap=(0, 1)), {"repeats": ["x"]}, "must give the cell"),
        (Model(trap=(1, 1, 1), eta=-3, dipole_solver="cutoff"), {}, "depends on the box"),
        (Model(trap=(1, 1)), {"tolerance": 0.5}, "between"),
    ],
)
def test_refusals(model, settings, words):
    with pytest.raises(InputError, match=words):
        choose_grid(model, **settings)


def test_a_smooth_state_keeps_a_mesh_on_which_it_can_turn_unstable(start):
    """The uniform mixture needs no mesh at all, but it is not the ground state."""
    model = Model(trap=(0, 4), beta=[[100, 130], [130, 100]], components={"a": {}, "b": {}})
    psi = start(model, size=(24, None), repeats=["x"], tolerance=1e-4)
    ground_state(psi, model, starts=2, tolerance=1e-4)
    assert psi["a"].peak_density() > 0.9 * psi.peak_density()


def test_a_droplet_is_found_with_no_trap_and_no_start():
    model = Model(trap=(0, 0, 0), kappa=282.6, lambda_=434.9, lhy_atoms=5000)  # 164Dy at 85 a0, in micrometres
    grid = choose_grid(model, tolerance=1e-3)
    assert 2 < grid.size[0] < 6 and 12 < grid.size[2] < 45
    grid.close()


def test_a_lattice_pulse_diffracts_though_the_first_mesh_cannot_see_it(start):
    """In a short pulse the gas takes up the kinetic energy of the phase grating, (area k)^2 / 4."""
    model = Model(trap=(1, 1), potential="5000*cos(17.4*x)*(0.02 < t < 0.0201)")
    psi = start(model, tolerance=1e-6)
    evolve(psi, model, until=0.03, tolerance=1e-4)
    assert observables(psi, model)["energy"] == pytest.approx(1 + (0.5 * 17.4) ** 2 / 4, rel=1e-3)


def test_a_narrow_plug_is_felt_by_the_ground_state(start):
    model = Model(trap=(1, 1), potential="0.5*exp(-((x - 0.31)^2 + (y + 0.17)^2) / 0.04)")
    psi = start(model, tolerance=1e-5)
    first_order = 0.5 * 0.04 / 1.04 * math.exp(-(0.31**2 + 0.17**2) / 1.04)
    assert ground_state(psi, model, tolerance=1e-5).energy - 1 == pytest.approx(first_order, rel=0.05)


def test_a_search_that_collapses_says_so(start):
    psi = start(model := Model(trap=(1, 1), beta=-8), max_points=10**4, tolerance=1e-5)
    with pytest.raises(ParbecError, match="the cloud collapsed"):
        ground_state(psi, model)
