"""A minimisation that cannot succeed ends soon, with a cure that fits."""

import itertools
import re

import pytest

from parbec import Model, ParbecError, ground_state, initial_state
from parbec.groundstate import failures
from parbec.groundstate.ground_state_task import GroundStateTask
from parbec.groundstate.minimiser import EnergyMinimiser
from parbec.model.collapse import collapse_cure
from parbec.model.equation import Equation
from parbec.model.hamiltonian import Hamiltonian
from parbec.spectral.box import Box

pytestmark = pytest.mark.coarse


def test_a_stall_names_a_tolerance_that_is_reached(make_grid, monkeypatch):
    monkeypatch.setattr(failures, "_LEAST_PATIENCE", 40)
    grid, model = make_grid((16, 16), (8, 8)), Model(beta=10.0)
    with pytest.raises(ParbecError, match=r"has stalled: after \d{2,3} iterations") as caught:
        ground_state(initial_state(grid, model), model, tolerance=1e-30, max_iterations=800)
    tolerance = float(re.search(r"tolerance=(\S+)", str(caught.value))[1])
    assert ground_state(initial_state(grid, model), model, tolerance=tolerance).residual <= tolerance < 1e-12


@pytest.mark.parametrize("settings", [{}, {"starts": 2}])
def test_a_grid_that_changes_for_ever_obeys_max_iterations(make_grid, settings):
    grid, model = make_grid((12, 12), (8, 8)), Model(beta=10.0)
    grids, polls = itertools.cycle([grid.resized((12, 12), (10, 10)), grid]), itertools.count(1)
    task = GroundStateTask(model, 0.0, max_iterations=40, **settings)
    minimiser = EnergyMinimiser(initial_state(grid, model), Hamiltonian(grid, model), task, lambda now: next(grids))

    def poll():
        assert next(polls) <= 40

    with pytest.raises(ParbecError, match="not converged: after 40 iterations"):
        minimiser.run(poll)


@pytest.mark.parametrize(
    ("dim", "model", "advised"),
    [
        (2, Model(beta=-20.0), False),
        (3, Model(kappa=-20.0), False),
        (3, Model(kappa=100.0, lambda_=300.0), True),
        (3, Model(kappa=100.0, lambda_=300.0, lhy=1.0), False),
    ],
)
def test_the_lhy_correction_is_advised_only_where_it_can_be_added(dim, model, advised):
    equation = Equation(model, Box(points=(8,) * dim, size=(8,) * dim))
    assert ("LHY" in collapse_cure(equation, 0.0)) == advised
