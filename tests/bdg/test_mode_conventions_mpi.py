"""An excited mode depends on neither the grid, the length unit, the phases of the state nor rounding noise."""

import numpy as np
import pytest

import parbec
from parbec import Model

pytestmark = pytest.mark.filterwarnings("ignore::parbec.HealthWarning")


def ideal_gas_modes(grid, trap, count, phase=0.0):
    """The ground state of a harmonic trap, and its modes."""
    psi = parbec.Wavefunction(grid)
    psi.values = np.exp(1j * phase - sum(gamma * x**2 for gamma, x in zip(trap, grid.local_axes(), strict=True)) / 2)
    psi.normalise()
    return psi, parbec.excitations(psi, Model(trap=trap), count, tolerance=1e-6 * trap[0])


def mean(psi, function):
    return psi.grid.integrate(psi.density() * function(*psi.grid.local_axes()))


def kicked(psi, modes, index):
    modes.add_mode(twin := psi.copy(), index, 0.1)
    return twin


@pytest.mark.parametrize(("points", "unit", "phase"), [((16, 16), 1, 0), ((18, 20), 1, 2), ((21, 16), 100, np.pi)])
def test_a_dipole_mode_displaces_the_cloud_the_same_way(make_grid, points, unit, phase):
    trap = np.array([1, 1.3]) * unit**2
    psi, modes = ideal_gas_modes(make_grid(points, (9 / unit, 9 / unit)), trap.tolist(), 2, phase)
    shifts = [mean(kicked(psi, modes, axis), lambda *x, axis=axis: x[axis]) for axis in range(2)]
    assert shifts == pytest.approx(-0.1 / 1.01 * np.sqrt(2 / trap), rel=1e-4)


def test_travelling_modes_keep_their_order_and_phase_although_the_grid_splits_them(make_grid):
    model, moments = Model(beta=10), []
    for points, side in (((24, 24), 9.5), ((25, 28), 10)):
        psi = parbec.initial_state(make_grid(points, (side, side)), model)
        parbec.ground_state(psi, model, starts=1)
        modes = parbec.excitations(psi, model, 3)
        assert modes["lz"] == pytest.approx([-1, 1, -2], abs=1e-3)
        moments.append([mean(kicked(psi, modes, n), lambda x, y, m=m: (x + 1j * y) ** m) for n, m in ((0, 1), (2, 2))])
    assert moments[0] == pytest.approx(moments[1], abs=2e-4) and np.abs(moments).min() > 0.05


def test_a_trap_that_is_round_about_x_has_its_degenerate_dipole_modes_along_the_axes(make_grid):
    psi, modes = ideal_gas_modes(make_grid((12, 14, 14), (6.5, 8.5, 8.5)), (1.7, 1, 1), 2)
    shifts = [[mean(kicked(psi, modes, n), lambda *x, axis=axis: x[axis]) for axis in (1, 2)] for n in range(2)]
    assert shifts == pytest.approx(-0.1 / 1.01 * np.sqrt(2) * np.eye(2), abs=1e-3)


def test_a_second_mode_in_an_empty_component_is_in_phase_with_the_first(make_grid):
    model = Model(spin=1, beta=12, beta_spin=1, zeeman_quadratic=0.1, zeeman_linear=0.03)
    psi = parbec.initial_state(make_grid((16, 14), (9, 8)), model)
    parbec.ground_state(psi, model, starts=1)
    modes = parbec.excitations(psi, model, 1)
    psi.stack *= np.exp(2j)
    empty = psi.masses() < 1e-9
    modes.add_mode(psi, 0, 1e-2)
    first = psi.stack[empty]
    modes.add_mode(psi, 0, 5e-3)
    overlaps = [psi.grid.integrate(old.conj() * new) for old, new in zip(first, psi.stack[empty], strict=True)]
    assert np.angle(overlaps) == pytest.approx([0, 0], abs=1e-3)
