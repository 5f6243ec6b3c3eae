"""The error indicators, on Gaussians, whose tails and energies are known in closed form."""

import math

import numpy as np
import pytest
from scipy.special import erfc, erfcinv

from parbec import Model, initial_state
from parbec.accuracy.check_schedule import CheckSchedule
from parbec.diagnostics.indicators import Indicators
from parbec.model.hamiltonian import Hamiltonian

GAUSSIAN = "exp(-(x^2 + y^2) / 2)"


@pytest.fixture
def measure(make_grid):
    def indicators(psi=GAUSSIAN, points=(65, 64), size=(16, 16), boundary="periodic", **model):
        grid, model = make_grid(points, size, boundary), Model(**model)
        return Indicators(initial_state(grid, model, psi=psi), Hamiltonian(grid, model))

    return indicators


@pytest.mark.parametrize("boundary", ["dirichlet", "periodic"])
def test_the_extent_is_that_of_the_error_function(measure, boundary):
    widths = np.array([1.0, 0.8, 1.25])
    now = measure("exp(-(x^2 + (y/0.8)^2 + (z/1.25)^2) / 2)", (41, 44, 38), (14, 12, 17), boundary)
    reach, wavenumber = now.extent(1e-9)
    assert reach == pytest.approx(erfcinv(6e-9) * widths, rel=0.05)  # the box may miss six times the share
    assert wavenumber == pytest.approx(erfcinv(1e-9) / widths, rel=0.05)
    assert now.widths == pytest.approx(widths / math.sqrt(2))


def test_the_tails_beyond_a_place(measure):
    now = measure(points=(129, 128))
    assert now.position_tails[1].beyond(2) == pytest.approx(erfc(2), rel=0.02)
    assert now.radial_tail.beyond(2) == pytest.approx(math.exp(-4), rel=0.1)
    assert now.wavenumber_tails[0].beyond(2.5 * math.pi / 8) == pytest.approx(erfc(2.5 * math.pi / 8), rel=0.05)


def test_each_error_is_on_the_axis_that_makes_it(measure):
    good, coarse, small = measure(), measure(points=(65, 13)), measure(size=(5, 16))
    assert max(*good.resolution_errors, *good.boundary_errors([])) < 1e-15
    assert coarse.resolution_errors[0] < 1e-15 and coarse.resolution_errors[1] > 1e-2
    assert small.boundary_errors([])[1] < 1e-15 and small.boundary_errors([])[0] > 1e-3
    assert small.boundary_errors([0])[0] == 0


def test_the_scales_follow_the_energies(measure):
    now = measure(beta=8 * math.pi, loss=3, potential=1000)  # a constant potential moves nothing
    assert (now.kinetic, now.peak_interaction, now.attraction) == pytest.approx((0.5, 3.5 * 2, 0))
    assert now.energy_scale == pytest.approx(2 * 3)
    assert now.decay_rate == pytest.approx(3 / math.pi**2, rel=0.05)


def test_a_collapse_needs_attraction_and_a_cloud_as_narrow_as_the_grid(measure):
    narrow = "exp(-(x^2 + y^2) / (2 * 0.15^2))"
    states = [measure(beta=-1), measure(beta=-5), measure(narrow, beta=-8), measure(narrow, beta=8)]
    assert [now.may_collapse for now in states] == [False, True, True, False]
    assert [now.has_collapsed for now in states] == [False, False, True, False]


def test_wigner_noise_does_not_count_as_an_error(measure):
    now = measure(points=(65, 15))
    assert now.resolution_errors[1] > 1e-3
    now.psi.noise_floor = 0.01
    assert now.resolution_errors == [0, 0]


def test_the_monitor_checks_sooner_while_a_cloud_may_collapse(measure):
    def steps(t, **model):
        (now := measure(**model)).psi.t = t
        return CheckSchedule(began=0).steps(now, dt=0.01, order=2, mind_collapse=True)

    assert steps(0) < steps(100) < steps(100, beta="1 + t/100") and steps(100) > 160
    assert steps(100, beta=-8 * math.pi) == round(0.3 / 2 / 0.01)
