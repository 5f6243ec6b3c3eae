"""Errors that no share of the norm and no energy shows: vortex cores, walls, lattices and fast couplings."""

import math
import re
import warnings

import pytest

import parbec
from parbec import HealthWarning, InputError, Model, evolve, ground_state, initial_state

PAIR = [[3, 0.1, -1], [-3, 0.1, 1]]


def alarms(function, *arguments, **keywords):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        function(*arguments, **keywords)
    return [str(each.message) for each in caught if each.category is HealthWarning]


def proposed(alarm):
    """The arguments that an alarm proposes."""
    return eval(f"dict({alarm.partition('. Try ')[2]})")


def follow_pair(make_grid, side, points, dt):
    model = Model(trap=(0, 0), beta=side**2)
    psi = initial_state(make_grid(points, (side, side), "periodic"), model, psi="1", vortices=PAIR)
    return alarms(evolve, psi, model, until=3, dt=dt)


def test_a_large_box_does_not_dilute_an_unresolved_vortex_core(make_grid):
    small, large = (follow_pair(make_grid, side, (round(side / 1.5),) * 2, 0.1)[-1] for side in (30, 210))
    assert "unresolved" in small and "unresolved" in large
    errors = [float(re.search(r"about (\S+) from the grid", alarm)[1]) for alarm in (small, large)]
    assert errors[1] == pytest.approx(errors[0], rel=0.7)
    assert follow_pair(make_grid, 30, **proposed(small)) == []


def test_a_vortex_ring_on_too_coarse_a_grid_is_unresolved(make_grid):
    core = "(hypot(x, y) - 8)^2 + z^2"
    phase = "(atan2(z, hypot(x, y) - 8) - atan2(z, hypot(x, y) + 8)) * exp(-((x^2 + y^2 + z^2) / 24^2)^6)"
    model = Model(trap=(0, 0, 0), beta=80**3)
    grid = make_grid((33, 32, 32), (80, 80, 80), "periodic")
    psi = initial_state(grid, model, psi=f"sqrt(({core}) / ({core} + 1)) * exp(1j * {phase})")
    assert "unresolved" in alarms(evolve, psi, model, until=1, dt=0.1)[-1]


@pytest.mark.parametrize("boundary", ["dirichlet", "periodic"])
def test_a_hard_wall_is_named_and_a_smooth_one_is_sound(make_grid, boundary):
    grid = make_grid((49, 48), (12, 12), boundary)
    hard = Model(trap=(0, 0), potential="1e6 * (r > 5)")
    psi = initial_state(grid, hard)
    alarm = alarms(ground_state, psi, hard, tolerance=1e-5)[-1]
    assert abs(parbec.observables(psi, hard)["energy"] / (2.404826**2 / 50) - 1) > 1e-2
    assert "unresolved" in alarm and "sharp edge" in alarm
    width = re.search(r"tanh\(\(x - a\) / (\S+)\)\)", alarm)[1]
    smooth = Model(trap=(0, 0), potential=f"20 * (1 + tanh((r - 5) / {width})) / 2")
    assert alarms(ground_state, psi, smooth, tolerance=1e-5) == []


@pytest.mark.parametrize("periods_a_cell", [0.5, 1, 1.13, 2])
def test_a_lattice_between_the_points_is_not_sound(make_grid, periods_a_cell):
    k = periods_a_cell * math.pi * 20 / 10
    model = Model(potential=f"6 * sin({k} * x + 0.3)^2")

    def relax(points):
        psi = initial_state(make_grid(points, (10, 10)), model)
        return alarms(ground_state, psi, model, tolerance=1e-5), parbec.observables(psi, model)["energy"]

    found, _ = relax((20, 21))
    assert "along x;" in found[-1]
    found, energy = relax(**proposed(found[-1]))
    # In second order the lattice lowers the band, and gives it an effective mass.
    along_x = 3 - 9 / (4 * k**2) + math.sqrt(1 - 9 / (2 * k**4)) / 2
    assert found == [] and energy == pytest.approx(along_x + 1 / 2, rel=1e-3)


def resonant(shift):
    components = {"a": {"share": 1}, "b": {"share": 0, "potential": shift}}
    return Model(beta=5, rabi=2, detuning=shift, components=components)


@pytest.mark.parametrize(("shift", "tolerance"), [(300, 1e-4), (1000, 1e-6)])
def test_the_adaptive_step_finds_a_resonance_between_far_levels(make_grid, shift, tolerance):
    psi = initial_state(make_grid((21, 20), (10, 10)), resonant(shift))
    evolve(psi, resonant(shift), until=0.2, tolerance=tolerance)
    assert psi.masses()[0] == pytest.approx(math.cos(0.2) ** 2, abs=10 * tolerance)


def test_a_fixed_step_that_misses_a_resonance_is_unresolved(make_grid):
    psi = initial_state(make_grid((21, 20), (10, 10)), model := resonant(100))
    alarm = alarms(evolve, psi.copy(), model, until=0.3, dt=0.05)[-1]
    assert "unresolved" in alarm and "coupling between the components" in alarm
    evolve(psi, model, until=0.3, **proposed(alarm))
    assert psi.masses()[0] == pytest.approx(math.cos(0.3) ** 2, abs=2.5e-4)


def test_the_adaptive_step_follows_a_fast_rabi_oscillation(make_grid):
    model = Model(beta=[[20, 10], [10, 15]], rabi=1000, components={"a": {"share": 1}, "b": {"share": 0}})
    psi = initial_state(make_grid((25, 24), (10, 10)), model)
    before = parbec.observables(psi, model)["energy"]
    evolve(psi, model, until=0.1)
    assert parbec.observables(psi, model)["energy"] == pytest.approx(before, rel=1e-4)


def test_a_jump_at_the_periodic_boundary_is_the_cause(make_grid):
    model = Model(trap=(0, 0), beta=100)
    with warnings.catch_warnings(action="ignore"):  # which rank 0 gives for the state itself
        psi = initial_state(make_grid((25, 24), (10, 10), "periodic"), model, psi="exp(0.3j * y)")
    alarm = alarms(evolve, psi, model, until=0.05, dt=0.01)[-1]
    assert "jumps across the periodic boundary" in alarm and "more points" not in alarm


def test_so_is_a_jump_of_the_potential(make_grid):
    model = Model(trap=(0, 0), beta=256, potential="5 * exp(-((x - 7)^2 + y^2) / 4)")
    psi = initial_state(make_grid((25, 24), (16, 16), "periodic"), model, psi="1")
    assert "potential jumps across the periodic boundary" in alarms(evolve, psi, model, until=0.3, dt=0.02)[-1]


def test_a_gas_that_fills_its_box_cannot_rotate(make_grid):
    model = Model(trap=(0, 0), beta=100, omega=0.1)
    with pytest.raises(InputError, match=r"omega.*trap or a bucket"):
        evolve(initial_state(make_grid((25, 24), (10, 10), "periodic"), model, psi="1"), model, until=0.1, dt=0.01)
    psi = initial_state(make_grid((25, 24), (10, 10)), model, psi="cos(pi * x / 10) * cos(pi * y / 10)")
    alarm = alarms(evolve, psi, model, until=0.01, dt=0.01)[-1]
    assert "trap or a bucket" in alarm and "enlarge" not in alarm


def test_an_obstacle_that_leaves_a_periodic_box_gets_a_warning(make_grid):
    def drag(x):
        model = Model(trap=(0, 0), beta=256, potential=f"0.1 * exp(-(({x})^2 + y^2) / 2)")
        evolve(initial_state(make_grid((33, 32), (16, 16), "periodic"), model, psi="1"), model, until=0.5, dt=0.01)

    with pytest.warns(
        UserWarning, match=r"potential differs at the two ends .* along x at t = .* mod\(x - a \+ 16/2, 16\)"
    ):
        drag("x - 3 - 8*t")
    drag("mod(x - 3 - 8*t + 16/2, 16) - 16/2")
