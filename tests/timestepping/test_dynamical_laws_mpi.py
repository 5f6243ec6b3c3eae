"""The dynamical laws of the paper's sections 2 and 3. Their right-hand sides are formed here, in plain NumPy."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import fft, integrate, linalg, special

from parbec import Callback, Model, evolve, find_vortices, ground_state, initial_state, observables

BOXES = {2: ((66, 63), (16, 15.5)), 3: ((42, 39, 32), (13, 12.5, 10.5))}
TRAP = np.array([1.1, 1.3, 1.4])
AXIS = np.array([2.0, 1.0, 2.0]) / 3
OMEGA, ETA = 0.6, -3.0
J = np.array([[0.0, 1, 0], [-1, 0, 0], [0, 0, 0]])
INTERVAL, SAMPLES = 1 / 32, 17  # one more than a power of two, for Romberg's rule

both_dimensions = pytest.mark.parametrize("dim", [2, 3])


def dipolar_model(dim, **changes):
    return replace(
        Model(omega=OMEGA, trap=TRAP[:dim].tolist(), beta=8.0, eta=ETA, dipole_axis=AXIS.tolist()), **changes
    )


def lopsided(x, y, z=0.0):
    """A moving, off-centre vortex, with no symmetry that could hide a wrong sign."""
    cloud = np.exp(-0.6 * (x - 0.4) ** 2 - 0.7 * (y + 0.3) ** 2 - 0.7 * (z - 0.2) ** 2 - 0.2 * x * y)
    return (x - 0.2 + 1j * y) * cloud * np.exp(1j * (0.3 * x + 0.4 * y - 0.2 * z + 0.1 * x**2))


def history(psi, model, look=lambda psi: {}, until=INTERVAL * (SAMPLES - 1), every=INTERVAL):
    """Columns of the observables, and of whatever `look` adds, with one step of order 4 between rows."""
    rows = []
    record = Callback(lambda psi: rows.append(observables(psi, model) | look(psi)), every)
    evolve(psi, model, until=until, dt=every, order=4, callbacks=[record])
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def mesh(grid):
    return np.meshgrid(*grid.axes, indexing="ij", sparse=True)


def wavenumbers(grid, shape):
    axes = (2 * np.pi * fft.fftfreq(n, h) for n, h in zip(shape, grid.spacing, strict=True))
    return np.meshgrid(*axes, indexing="ij", sparse=True)


def gradient(grid, field):
    return [fft.ifftn(1j * k * fft.fftn(field)) for k in wavenumbers(grid, grid.points)]


def dot(vector, components):
    return sum(a * b for a, b in zip(vector, components, strict=False))


class FreeSpace:
    """Derivatives of u = G * rho, with G cut off beyond the cloud's diameter. parbec splits G instead."""

    def __init__(self, grid):
        self._crop = tuple(map(slice, grid.points))
        self._shape = tuple(fft.next_fast_len(2 * n) for n in grid.points)
        self.k = wavenumbers(grid, self._shape)
        length, radius = np.maximum(np.sqrt(dot(self.k, self.k)), 1e-3), min(grid.size)
        in_3d = (1 - np.cos(length * radius)) / length**2
        self._green = in_3d if grid.dim == 3 else special.itj0y0(length * radius)[0] / length

    def apply(self, symbol, density):
        return fft.ifftn(symbol * self._green * fft.fftn(density, self._shape))[self._crop].real

    def dipolar_symbol(self, axis):
        """Of L_n."""
        return -(dot(axis, self.k) ** 2) + (axis[2] ** 2 * dot(self.k, self.k) if len(self.k) == 2 else 0)


def centre_and_velocity(model, start, velocity, t):
    """The solution of x'' - 2 Omega J x' + (Lambda + Omega^2 J^2) x = 0."""
    dim = len(start)
    turn = model.omega * J[:dim, :dim]
    system = np.block([[np.zeros((dim, dim)), np.eye(dim)], [-np.diag(np.square(model.trap)) - turn @ turn, 2 * turn]])
    return np.split(linalg.expm(system * t) @ np.concatenate([start, velocity]), 2)


@both_dimensions
@pytest.mark.parametrize("boundary", ["dirichlet", "periodic"])
def test_mass_is_conserved(make_grid, whole, dim, boundary):
    grid, model = make_grid(*BOXES[dim], boundary), dipolar_model(dim)
    psi = initial_state(grid, model, psi=lopsided)
    evolve(psi, model, until=1.0, dt=0.025)
    assert np.sum(np.abs(whole(grid, psi.values)) ** 2) * grid.cell_volume == pytest.approx(1, abs=1e-12)


@both_dimensions
@pytest.mark.slow
def test_energy_is_conserved_in_both_its_forms(make_grid, whole, dim):
    grid, model = make_grid(*BOXES[dim]), dipolar_model(dim)
    space, points = FreeSpace(grid), mesh(grid)

    def lagrangian_energy_and_power(psi):
        turn = linalg.expm(OMEGA * psi.t * J)
        x, velocity = ([dot(row, points) for row in matrix[:dim]] for matrix in (turn, OMEGA * J @ turn))
        axis, axis_rate = turn.T @ AXIS, (OMEGA * J @ turn).T @ AXIS
        phi = whole(grid, psi.values)
        rho = np.abs(phi) ** 2
        kinetic = sum(np.abs(part) ** 2 for part in gradient(grid, phi)) / 2
        trap = dot(TRAP**2, [a * a for a in x]) / 2
        trap_rate = dot(TRAP**2, [a * b for a, b in zip(x, velocity, strict=True)])
        dipolar = space.apply(space.dipolar_symbol(axis), rho)
        dipolar_rate = space.apply(-2 * dot(axis_rate, space.k) * dot(axis, space.k), rho)
        return {
            "lagrangian": np.sum(kinetic + rho * (trap + model.beta / 2 * rho + ETA / 2 * dipolar)) * grid.cell_volume,
            "power": np.sum(rho * (trap_rate + ETA / 2 * dipolar_rate)) * grid.cell_volume,
        }

    run = history(initial_state(grid, model, psi=lopsided), model, lagrangian_energy_and_power)
    assert np.ptp(run["energy_kinetic"]) > 0.05
    assert np.ptp(run["energy"]) < 1e-7
    assert run["energy"] == pytest.approx(run["lagrangian"] - OMEGA * run["lz"], abs=1e-7)
    work = integrate.romb(run["power"], INTERVAL)
    assert abs(work) > 5e-3
    assert run["lagrangian"][-1] - work == pytest.approx(run["lagrangian"][0], abs=1e-7)


@both_dimensions
@pytest.mark.slow
def test_angular_momentum_changes_at_the_rate_of_the_two_torques(make_grid, whole, dim):
    grid, model = make_grid(*BOXES[dim]), dipolar_model(dim)
    space, (x, y, *_) = FreeSpace(grid), mesh(grid)

    def torques(psi):
        rho = np.abs(whole(grid, psi.eulerian())) ** 2
        d_x, d_y = (space.apply(1j * k * space.dipolar_symbol(AXIS), rho) for k in space.k[:2])
        return {
            "of_trap": (TRAP[0] ** 2 - TRAP[1] ** 2) * np.sum(x * y * rho) * grid.cell_volume,
            "of_dipoles": -ETA * np.sum(rho * (x * d_y - y * d_x)) * grid.cell_volume,
        }

    run = history(initial_state(grid, model, psi=lopsided), model, torques)
    gains = [integrate.romb(run[name], INTERVAL) for name in ("of_trap", "of_dipoles")]
    assert min(map(abs, gains)) > 1e-4
    assert run["lz"][-1] - run["lz"][0] == pytest.approx(sum(gains), abs=1e-7)


@both_dimensions
@pytest.mark.parametrize("dipoles", [{"eta": 0.0}, {"dipole_axis": (0, 0, 1)}], ids=["none", "along_z"])
def test_angular_momentum_of_any_state_is_conserved_in_a_round_trap(make_grid, dim, dipoles):
    model = dipolar_model(dim, trap=[1.2, 1.2, 1.4][:dim], **dipoles)
    run = history(initial_state(make_grid(*BOXES[dim]), model, psi=lopsided), model)
    assert abs(run["lz"][0]) > 0.1
    assert np.ptp(run["lz"]) < 1e-7


@pytest.mark.parametrize("symmetric", [False, True])
def test_width_follows_its_formula_in_two_dimensions(make_grid, whole, symmetric):
    gamma, grid = 1.2, make_grid((91, 90), (17, 17))
    model = Model(omega=OMEGA, trap=(gamma, gamma), beta=8.0)
    psi = initial_state(grid, model, psi="(x + 1j*y) * exp((-0.6 + 0.1j) * (x**2 + y**2))" if symmetric else lopsided)
    field = whole(grid, psi.values)
    rate = 2 * np.sum(field.conj() * dot(mesh(grid), gradient(grid, field))).imag * grid.cell_volume
    run = history(psi, model, until=3.0, every=0.02)
    delta, phase = run["width_r"] ** 2, 2 * gamma * run["t"]
    mean = (run["energy"][0] + OMEGA * run["lz"][0]) / gamma**2
    formula = mean * (1 - np.cos(phase)) + delta[0] * np.cos(phase) + rate / (2 * gamma) * np.sin(phase)
    assert abs(rate) > 0.1
    assert delta == pytest.approx(formula, abs=1e-7)
    # Section 5.3 claims equal widths for any state, but they need the symmetry of the lemma.
    inequality = np.abs(run["width_x"] - run["width_y"]).max()
    assert inequality < 1e-7 if symmetric else inequality > 0.05


@both_dimensions
@pytest.mark.parametrize("omega", [OMEGA, -1.7])
def test_centre_of_mass_follows_its_ode(make_grid, whole, dim, omega):
    grid, model = make_grid(*BOXES[dim]), dipolar_model(dim, omega=omega)
    psi = initial_state(grid, model, psi=lopsided)
    field = whole(grid, psi.values)
    start = np.array([np.sum(x * np.abs(field) ** 2) for x in mesh(grid)]) * grid.cell_volume
    momentum = np.array([np.vdot(field, part).imag for part in gradient(grid, field)]) * grid.cell_volume
    run = history(psi, model, until=1.0, every=0.05)
    centres = np.transpose([run[f"center_{axis}"] for axis in "xyz"[:dim]])

    def miss(sign):
        velocity = momentum + sign * omega * J[:dim, :dim] @ start
        return np.abs(centres - [centre_and_velocity(model, start, velocity, t)[0] for t in run["t"]]).max()

    assert miss(+1) < 1e-7
    assert miss(-1) > 0.1  # the sign that the paper prints


@both_dimensions
def test_a_shifted_stationary_state_keeps_its_shape(make_grid, whole, dim):
    grid, model = make_grid(*BOXES[dim]), dipolar_model(dim)
    psi, start, t = initial_state(grid, model), np.array([0.5, -0.4, 0.3])[:dim], 1.0
    mu = ground_state(psi, model, starts=1).mu
    spectrum = fft.fftn(whole(grid, psi.values))
    psi.shift(start.tolist())
    evolve(psi, model, until=t, dt=0.04, order=4)

    turn = OMEGA * J[:dim, :dim]
    centre, velocity = centre_and_velocity(model, start, turn @ start, t)
    momentum = velocity - turn @ centre
    moved = fft.ifftn(spectrum * np.exp(-1j * dot(centre, wavenumbers(grid, grid.points))))
    exact = moved * np.exp(1j * (dot(momentum, mesh(grid)) - momentum @ centre / 2 - mu * t))
    assert np.abs(whole(grid, psi.eulerian()) - exact).max() < 1e-5


@pytest.mark.slow
def test_a_lattice_converges_stays_still_and_keeps_its_vortices_in_a_changed_trap(make_grid, whole):
    grid, model = make_grid((112, 112), (20, 20)), Model(omega=0.8, beta=150.0)
    psi = initial_state(grid, model)
    found = ground_state(psi, model, tolerance=1e-8, starts=2)
    lattice, vortices = whole(grid, psi.values), find_vortices(psi)
    assert found.residual < 1e-8
    assert len(vortices.charges) >= 6 and set(vortices.charges) == {1}

    still = psi.copy()
    evolve(still, model, until=1.0, dt=0.01, order=4)
    assert np.abs(whole(grid, still.eulerian()) - np.exp(-1j * found.mu) * lattice).max() < 1e-5

    squeezed = replace(model, trap=(1.05, 0.95))
    run = history(psi, squeezed, lambda psi: {"count": len(find_vortices(psi).charges)}, until=2.0, every=0.02)
    assert np.max(run["width_y"] / run["width_x"]) > 1.05
    assert set(run["count"]) == {len(vortices.charges)}
