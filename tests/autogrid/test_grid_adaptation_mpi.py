"""What an automatic grid must not miss, and that its adaptation ends."""

import json
import math

import numpy as np
import pytest
from mpi4py import MPI

from parbec import Model, Term, choose_grid, evolve, ground_state, initial_state, observables
from parbec.autogrid.adapter import GridAdapter
from parbec.core.errors import HealthWarning
from parbec.physics.noise import correlated_noise
from parbec.simulation.simulation import Simulation
from parbec.spectral.box import Extent
from parbec.spectral.grid import Grid

COMM = MPI.COMM_WORLD
HEALING_LENGTH = math.sqrt(0.5)  # at g n = 1


@pytest.fixture
def automatic():
    grids = []

    def make(model, **settings):
        grids.append(choose_grid(model, **settings))
        return grids[-1]

    yield make
    for grid in grids:
        grid.close()


class Power(Term):
    """V = g n^(degree - 1)"""

    def __init__(self, name, g, degree):
        self.name, self.g, self.degree = name, g, degree

    def potential(self, psi):
        return self.g * psi.density() ** (self.degree - 1)


def test_vortices_in_a_uniform_gas_get_the_healing_length(automatic):
    model = Model(trap=(0, 0), beta=64**2)
    grid = automatic(model, size=(64, 64), boundary="periodic", tolerance=1e-3)
    assert max(initial_state(grid, model, psi="1").grid.points) <= 32
    psi = initial_state(grid, model, psi="1", vortices=[[-4, 0, 1], [4, 0, -1]])
    assert max(psi.grid.spacing) < 1.12 * HEALING_LENGTH
    # The energy of a pair is 2 pi n ln(1.46 d / healing length), which holds to a few per cent at this distance.
    pair = 2 * math.pi * math.log(1.46 * 8 / HEALING_LENGTH) / 64**2
    assert observables(psi, model)["energy"] - 0.5 == pytest.approx(pair, rel=0.15)


def test_a_faint_ripple_in_a_formula_is_not_aliased(automatic):
    model, k = Model(trap=(0, 0)), 2 * math.pi * 3
    psi = initial_state(automatic(model, size=(10, 10), boundary="periodic"), model, psi=f"1 + 0.01*cos({k}*x)")
    assert observables(psi, model)["energy"] == pytest.approx((0.01 * k) ** 2 / 4 / (1 + 0.01**2 / 2), rel=1e-9)


def test_a_jump_relaxes_the_tolerance_along_its_own_axis_only(automatic):
    model = Model(trap=(1, 1))
    psi = initial_state(automatic(model), model)
    adapter = Simulation(psi, []).adapter

    def make(grid):
        return initial_state(grid, model, psi="exp(-r^2 / 2) * (1 + 0.01*(y > 0.1))")

    with pytest.warns(HealthWarning, match=r"keeps to \S+ along y$"):
        adapter.fit(make, rotating=False)
    assert adapter.share[0] == psi.grid.policy.share < adapter.share[1]
    other = GridAdapter(adapter._loop)
    other.restore(json.loads(json.dumps(adapter.state())))
    assert other.state() == adapter.state()


def test_a_box_that_has_grown_back_stays(automatic, monkeypatch):
    """The tail of a gas in a lattice falls in steps, so a small box may ask for a large one, and that for the small."""
    model, sides = Model(trap=(1, 1)), []

    def contrary(now, share):
        sides.append(now.grid.size[1])
        return Extent(np.array([4.0, 4.0 if sides[-1] > 11 else 7.0]), np.array([4.0, 4.0]))

    monkeypatch.setattr("parbec.autogrid.adapter._needs", contrary)
    psi = initial_state(automatic(model, tolerance=1e-4), model)
    assert ground_state(psi, model, tolerance=1e-4).energy == pytest.approx(1, rel=1e-4)
    assert psi.grid.size[1] > 14 and len(sides) < 8


@pytest.mark.filterwarnings("ignore::parbec.core.errors.HealthWarning")
def test_the_box_does_not_chase_an_unbound_gas(automatic):
    model = Model(trap=(0, 0), beta=5)
    psi = initial_state(grid := automatic(model, psi="exp(-r^2)", tolerance=1e-4), model, psi="exp(-r^2)")
    assert ground_state(psi, model, tolerance=1e-5).binding == "gas"
    assert psi.grid.size[0] < 3 * grid.size[0]


def test_a_droplet_near_the_critical_number_gets_a_box(automatic):
    model = Model(trap=(0, 0, 0), kappa=133.0, lambda_=217.4, lhy_atoms=2500)  # 164Dy at 80 a0, in micrometres
    size = automatic(model).size
    assert 2 < size[0] < 8 and 12 < size[2] < 45


@pytest.mark.parametrize(("attraction", "repulsion", "degrees"), [(200, 20, (2, 3)), (100, 3000, (1.5, 2))])
def test_a_droplet_far_from_the_first_estimate_is_found(automatic, attraction, repulsion, degrees):
    """Its energy lies above that of the bulk liquid, by the energy of its surface."""
    (low, high), densities = degrees, np.geomspace(1e-5, 1e2, 2000)
    bulk = np.min(repulsion * densities ** (high - 1) / high - attraction * densities ** (low - 1) / low)
    model = Model(trap=(0, 0), terms=[Power("attraction", -attraction, low), Power("repulsion", repulsion, high)])
    result = ground_state(initial_state(automatic(model, tolerance=1e-4), model), model, tolerance=1e-3)
    assert result.binding == "self-bound" and bulk < result.energy < 0.7 * bulk


def test_the_box_is_square_when_rotation_begins(automatic):
    model = Model(trap=(1, 1.6))
    psi = initial_state(automatic(model, tolerance=1e-6), model)
    evolve(psi, Model(trap=(1, 1.6), omega="0.1*t"), until=0.02, dt=0.01)  # without a HealthWarning
    assert psi.grid.size[0] == psi.grid.size[1]


def test_noise_is_one_function_of_position_with_the_stated_spectrum():
    def field(points, size):
        grid = Grid(points=points, size=size, boundary=("periodic", "dirichlet"))
        whole = np.zeros(points, complex)
        whole[grid.block] = correlated_noise(grid, 5, 0.6)
        grid.close()
        return COMM.allreduce(whole)

    coarse, fine = field((32, 16), (32, 16)), field((96, 96), (32, 32))
    assert fine[1::3, 25:72:3] == pytest.approx(coarse, abs=1e-9)
    power, k = np.mean(np.abs(np.fft.fft(fine, axis=0) / 96) ** 2, axis=1), 2 * np.pi * np.fft.fftfreq(96, 1 / 3)
    assert (power.sum(), power @ k**2) == pytest.approx((1, 1 / (2 * 0.6**2)), rel=0.1)


def test_noise_does_not_follow_the_tolerance(automatic):
    model, energies = Model(trap=(1, 1), beta=200), []
    for tolerance in (1e-4, 1e-9):
        psi = initial_state(automatic(model, tolerance=tolerance), model)
        psi.add_noise(0.1, seed=2)
        energies.append(observables(psi, model)["energy_kinetic"])
    assert energies[0] == pytest.approx(energies[1], rel=1e-4)
