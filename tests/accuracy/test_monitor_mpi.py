"""Verdicts: that wrong runs get an alarm which names the cause, that its cure helps, and that right ones get none."""

import math
import re
import shlex
import warnings

import numpy as np
import pytest
from mpi4py import MPI

import parbec
from parbec import Callback, HealthWarning, Model, ParbecError, evolve, ground_state, initial_state, open_run
from parbec.core.errors import Stopped
from parbec.parallel.collective import on_root

COMM = MPI.COMM_WORLD

PLANE = "grid = { points = [41, 40], size = [14, 14] }\n"
COLLAPSE = PLANE + "model.beta = -8\ndynamics = { until = 3, dt = 0.02, order = 4 }"
RESONANT = PLANE + 'model.beta = "50 + t / 10"\nground_state.tolerance = 1e-5\ndynamics = { until = 8, dt = 0.15 }'
WALL = PLANE + 'model = { trap = [0, 0], beta = 50, potential = "1e4 * (x^2 + y^2 > 25)" }\n'
STEEP = WALL.replace("1e4 * (x^2 + y^2 > 25)", "5e3 * (1 + tanh((r - 5.5) / 0.5))").replace("[41, 40]", "[65, 64]")
LABORATORY = """
atoms = { species = "164Dy", number = 1000, length_unit_um = 0.8 }
ground_state.tolerance = 1e-4
[model]
scattering_length_a0 = 120
lhy = true
"""


@pytest.fixture
def go(shared_tmp):
    """Runs a case, and gives its verdict and its log."""

    def start(case, *overrides, overwrite=True, **options):
        path, folder = shared_tmp / "mine.toml", shared_tmp / "out"
        on_root(COMM, lambda: path.write_text(case))
        parbec.run(path, output=folder, overrides=overrides, overwrite=overwrite, quiet=True, **options)
        return on_root(COMM, lambda: (open_run(folder).verdict, (folder / "run.log").read_text()))

    return start


def cause(log):
    return re.findall(r"^Cause: (.*)", log, re.MULTILINE)[-1]


def cure(log):
    return shlex.split(cause(log).partition(". Try ")[2])[1::2]


@pytest.mark.parametrize(
    ("case", "named"),
    [
        (COLLAPSE, "collapses"),
        (RESONANT, "split-step resonance instability"),
        (PLANE + "dynamics = { until = 3, dt = 0.3, shift = [2, 0] }", "energy has drifted"),
        ("grid = { points = [21, 40], size = [6, 14] }\nmodel.beta = 50\n[ground_state]", "edge of the box along x;"),
        ("grid = { points = [41, 10], size = [14, 14] }\nmodel.beta = 5\n[ground_state]", "highest modes along y;"),
        (LABORATORY + "trap_hz = [90, 90, 90]\n[grid]\npoints = [19, 18, 9]\nsize_um = [9, 9, 3]", "box along z;"),
        (STEEP + "ground_state.tolerance = 1e-5\ndynamics = { until = 0.8, dt = 0.08 }", "wall too high"),
    ],
    ids=["collapse", "resonance", "step", "box", "mesh", "laboratory", "wall"],
)
@pytest.mark.slow
def test_the_cause_is_named_and_its_cure_helps(go, case, named):
    verdict, log = go(case)
    assert verdict == "unresolved" and named in cause(log)
    assert "enlarge" not in log or "box" in named
    assert go(case, *cure(log))[0] in ("sound", "marginal")


def test_an_unsafe_step_is_told_first_and_a_worse_measure_again(go):
    log = go(RESONANT)[1]
    assert log.index("dt is unsafe") < log.index("Ground state") and log.count("warning: at t") > 1
    verdict, log = go(RESONANT, re.search(r"A safe one is --set (\S+)", log)[1])
    assert verdict == "sound" and "warning: " not in log.replace("warning: h5py", "")


def test_strict_stops_with_a_checkpoint_and_a_resumed_run_gets_the_same_verdict(go, shared_tmp):
    case = COLLAPSE.replace("until = 3", "until = 1.2")
    unbroken = re.findall("Verdict: .*\n.*", go(case)[1])
    with pytest.raises(Stopped):
        go(case, walltime=1e-6)
    for _ in range(2):
        with pytest.raises(ParbecError, match="unresolved") as failure:
            go(case, overwrite=False, strict=True)
        assert failure.value.exit_status == 1
    assert on_root(COMM, lambda: open_run(shared_tmp / "out").observables["t"].max()) < 1.2
    verdict, log = go(case, overwrite=False)
    assert verdict == "unresolved" and "Resuming from t = 0." in log
    assert re.findall("Verdict: .*\n.*", log)[-1:] == unbroken
    assert go(case, overwrite=False)[0] == "unresolved"


def test_a_sharp_wall_on_the_turning_grid_is_not_blamed_on_the_step(go):
    case = WALL.replace("1e4 * (x^2 + y^2 > 25)", "50 * (max(abs(x), abs(y)) > 3.5)")
    case += "ground_state = { tolerance = 1e-4, starts = 1 }\ndynamics = { until = 0.3, dt = 0.01, model.omega = 0.4 }"
    verdict, log = go(case)
    assert verdict == "unresolved" and "sharp edge" in cause(log) and "lower dt" not in log


@pytest.mark.slow
def test_an_isolated_piece_of_a_tube_is_named(go):
    grid = '[grid]\npoints = [6, 19, 20]\nsize_um = [4, 7, 8]\nboundary = "periodic"'
    case = LABORATORY + "trap_hz = [0, 150, 150]\n" + grid
    verdict, log = go(case)
    assert verdict == "unresolved" and "isolated piece along x" in cause(log)
    assert cure(log)[-1] == 'grid.repeats=["x"]'
    assert go(case, *cure(log))[0] != "unresolved"


@pytest.mark.parametrize(("beta", "binding"), [(-150, "self-bound"), (-95, "metastable"), (-40, "gas")])
def test_a_state_with_no_trap_is_told_apart(make_grid, beta, binding):
    warnings.simplefilter("ignore", HealthWarning)
    # A Bose-Bose droplet binds from N = 22.55 and is metastable from 18.65 (Petrov, 2015), where in these terms
    # N = (-beta / 3)^(5/2) / (2 lhy / 5). With this lhy, the three have N = 62, 20 and 2.3.
    model = Model(trap=(0, 0, 0), beta=beta, lhy=2.5 * (95 / 3) ** 2.5 / 20)
    psi = initial_state(make_grid((21, 20, 20), (16, 16, 16)), model, psi="exp(-(x^2 + y^2 + z^2) / 4)")
    assert ground_state(psi, model, tolerance=1e-3).binding == binding


@pytest.mark.parametrize("height", [1e10, 1e30])
def test_the_search_converges_between_very_high_walls(make_grid, height):
    warnings.simplefilter("ignore", HealthWarning)
    grid, found = make_grid((33, 32), (14, 14)), []
    for wall in (1e7, height):
        model = Model(trap=(0, 0), beta=50, potential=f"where(x^2 + y^2 < 25, 0, {wall})")
        found.append(ground_state(initial_state(grid, model), model, max_iterations=300).energy)
    assert 0 < found[1] - found[0] < 1e-6


@pytest.mark.parametrize(
    "changes",
    [
        {"beta": "10 + 5*t", "omega": "0.1*t"},
        {"beta": "10 + 8*(t > 0.305)", "trap": (1, "1 + 0.2*(t >= 0.08)")},
        {"beta": lambda t: 10 + 3 * math.sin(40 * t)},
        {"trap": ("1 + 0.2*sin(2*t)", 1), "eta": "-2*min(t, 0.5)", "dipole_axis": ("t", 0, 1)},
        {"potential": "-20 * x * (t < 0.025)"},
        {"potential": "-2 * x * exp(-(t - 0.6)^2 / 0.05^2)"},
        {"potential": lambda x, y, t: 2 * np.exp(-((x - np.sin(3 * t)) ** 2) - y**2)},
        {"loss": 20},
    ],
    ids=["ramps", "jumps", "shaken", "dipoles", "kick", "pulse", "stirred", "loss"],
)
def test_work_is_no_drift(make_grid, changes):
    psi, model = initial_state(make_grid((49, 48), (15, 15)), Model()), Model(**{"beta": 10} | changes)
    before = parbec.observables(psi, model)["energy"]
    evolve(psi, model, until=1.2, dt=0.01)
    assert abs(parbec.observables(psi, model)["energy"] - before) > 1e-3


def test_the_energy_is_checked_under_a_ramp(make_grid):
    psi, model = initial_state(make_grid((41, 40), (14, 14)), Model()), Model(trap=(1, "1 + t / 1000"))
    psi.shift((2, 0))
    with pytest.warns(HealthWarning, match=r"energy has drifted.* Try dt=0\.0") as caught:
        evolve(psi, model, until=2, dt=0.25)
    assert caught[0].filename == __file__


@pytest.mark.parametrize("changes", [{"trap": ("1 + 0.3*t", 1)}, {"potential": "x * sin(t / 2)"}, {"loss": 10}])
def test_a_drive_or_a_loss_does_not_hide_a_long_step(make_grid, changes):
    psi, model = initial_state(make_grid((41, 40), (14, 14)), Model()), Model(**changes)
    with pytest.warns(HealthWarning, match="lower dt"):
        evolve(psi.copy(), model, until=3, dt=0.2)
    evolve(psi, model, until=3, dt=0.01)


def test_a_rim_too_weak_to_stop_the_atoms_is_named(make_grid):
    psi = initial_state(make_grid((49, 48), (14, 14)), Model(), psi="exp(-r^2 / 2 + 3j*x)")
    with pytest.warns(HealthWarning, match="edge of the box along x.*strengthen the absorption"):
        evolve(psi.copy(), Model(trap=(0, 0), absorption="0.1 * (r > 6)"), until=2, dt=0.01)
    evolve(psi, Model(trap=(0, 0), absorption="3 * max(0, r - 4)^2"), until=2, dt=0.01)
    assert psi.mass() < 0.5


@pytest.mark.parametrize("order", [2, 4])
@pytest.mark.parametrize(
    ("potential", "start", "end"),
    [
        ("-100 * x * (t < 0.01)", 0, 0.01),
        ("-500 * x * (t > 0.021) * (t <= 0.023)", 0.021, 0.023),
        ("-100 * x * (t <= 0.01)", 0, 0.01),
        ("-20 * x * (t < 0.05)", 0, 0.05),
        # It has the mean and the spread of the square pulse between these times.
        (lambda x, y, t: -x * np.exp(-(((t - 0.023) / 0.002) ** 2)) / (0.002 * math.sqrt(math.pi)), 0.0205, 0.0255),
    ],
)
def test_a_pulse_acts_with_its_true_area(make_grid, potential, start, end, order):
    model = Model(potential=potential)
    psi = initial_state(make_grid((41, 40), (14, 14)), Model())
    evolve(psi, model, until=0.3, dt=0.01, order=order)
    exact = (math.cos(0.3 - end) - math.cos(0.3 - start)) / (end - start)
    assert parbec.observables(psi, model)["center_x"] == pytest.approx(exact, abs=1e-5)


def test_a_kick_by_a_callback_is_no_drift(make_grid):
    psi = initial_state(make_grid((41, 40), (14, 14)), Model())
    evolve(psi, Model(), until=0.3, dt=0.01, callbacks=[Callback(lambda psi: psi.imprint("exp(0.2j*x)"), 0.1)])
    assert parbec.observables(psi, Model())["energy"] > 1.2


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("omega", [0, 0.5])
def test_the_cylinder_counts_only_under_rotation(make_grid, make_state, dim, omega):
    grid = make_grid((57, 56, 25)[:dim], (24, 24, 11)[:dim])
    in_a_corner = make_state(grid, lambda x, y, z=0: np.exp(-((x - 7) ** 2 + (y - 7) ** 2 + z**2) / 2))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", HealthWarning)
        evolve(in_a_corner, Model(omega=omega), until=0, dt=0.01)
    assert ["cylinder" in str(warning.message) for warning in caught] == [True] * bool(omega)


def test_a_box_trap_and_an_even_gas_get_no_alarm(make_grid):
    for boundary in ("dirichlet", "periodic"):
        model = Model(trap=(0, 0), beta=20)
        psi = initial_state(make_grid((25, 24), (6, 6), boundary), model, psi="cos(x / 4)")
        assert ground_state(psi, model).binding == "gas"
        evolve(psi, model, until=0.1, dt=0.005)
