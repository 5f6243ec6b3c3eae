"""Modes whose frequency is zero by symmetry, and the continuum above a self-bound state."""

import warnings

import numpy as np
import pytest

import parbec
from parbec import Grid, HealthWarning, Model
from parbec.bdg.symmetries import is_rigid_motion


def test_a_soliton_has_an_exact_translation_and_its_continuum_is_named():
    grid = Grid(points=(80, 4), size=(24, 0.5), repeats=["y"])
    psi, model = parbec.Wavefunction(grid), Model(beta=-1, trap=(0, 0))
    x = grid.local_axes()[0]
    psi.values = 1 / np.cosh(x)
    psi.normalise()
    with warnings.catch_warnings(record=True, action="always") as caught:
        modes = parbec.excitations(psi, model, 2, tolerance=1e-5)
    (warning,) = (str(each.message) for each in caught if each.category is HealthWarning)
    assert "1 of the modes lie above 0.5," in warning  # which is -mu
    assert modes.frequencies[0] == 0 and modes.stable and max(map(max, modes.errors.values())) == 0
    slope = -np.sqrt(1.5) * np.tanh(x) * psi.values
    assert modes.u[0] == pytest.approx(slope, abs=1e-3) and modes.v[0] == pytest.approx(slope, abs=1e-3)
    grid.close()


@pytest.mark.filterwarnings("ignore::parbec.HealthWarning")
def test_the_other_modes_of_a_free_state_solve_the_full_equations():
    grid = Grid(points=(96, 4), size=(20, 0.5), repeats=["x", "y"])
    psi, model = parbec.Wavefunction(grid), Model(beta=-1, trap=(0, 0))
    psi.values = 1 / np.cosh(grid.local_axes()[0])
    modes = parbec.excitations(psi, model, 3)
    state = modes.psi.values

    def single(field):
        return grid.fourier_multiply(field, lambda kx, ky: (kx**2 + ky**2) / 2) - np.abs(state) ** 2 * field

    mu = grid.overlap(state, single(state))
    for frequency, u, v in zip(modes.frequencies, modes.u, modes.v, strict=True):
        assert single(u) - mu * u - state**2 * (u + v) == pytest.approx(frequency * u, abs=1e-4)
    grid.close()


@pytest.mark.filterwarnings("ignore::parbec.HealthWarning")
def test_a_coarse_grid_gives_a_droplets_translations_no_frequency_and_no_error(shared_tmp):
    case = {
        "grid": {"points": (16, 16, 16), "size": (12, 12, 12)},
        "model": {"trap": (0, 0, 0), "kappa": -450, "lhy": 3750},
        "initial": {"psi": "exp(-(x^2 + y^2 + z^2) / 4)"},
        "ground_state": {"starts": 1, "tolerance": 1e-3},
        "excitations": {"count": 3, "tolerance": 1e-2, "max_iterations": 1},
    }
    folder = parbec.run(case, output=shared_tmp, quiet=True)
    assert parbec.open_run(folder).excitations.frequencies.tolist() == [0, 0, 0]
    assert "in the BdG frequencies" not in (folder / "run.log").read_text()


def test_a_turn_is_told_from_a_change_of_shape(make_grid):
    psi = parbec.Wavefunction(grid := make_grid((20, 20), (10, 10)))
    x, y = grid.local_axes()
    psi.values = np.exp(-(x**2) / 2 - y**2)
    verdicts = [is_rigid_motion(psi, f * psi.stack, 0 * psi.stack, []) for f in (x * y, x**2 - y**2, x)]
    assert verdicts == [True, False, False]
