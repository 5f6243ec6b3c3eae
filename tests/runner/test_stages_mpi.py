"""Stages and fluctuations, in runs from case files."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from mpi4py import MPI
from scipy import special

from parbec import Grid, InputError, Model, ParbecError, Wavefunction, add_fluctuations, open_run, run
from parbec.core.errors import Stopped
from parbec.parallel.collective import on_root
from tests.support import plain

COMM = MPI.COMM_WORLD
REFERENCE = Path(__file__).parents[1] / "reference" / "stages_2d.toml"
FIRST = """
model = { omega = 0.4, trap = [1, 1.2], beta = 15 }
grid.tolerance = 1e-5
ground_state = { starts = 1, tolerance = 1e-4 }
output.observables_every = 0.2
[[dynamics]]
duration = 0.3
tolerance = 1e-3
model = { beta = "15 + 30*tau", loss = 20 }
"""
SECOND = """
[[dynamics]]
duration = 0.9
shift = [0.5, 0]
model = { trap = [0, 0], omega = "0.4 + sqrt(tau)", loss = 0 }
"""
THERMAL = """
atoms = { species = "87Rb", number = 3000, moment_bohr_magnetons = 0 }
model = { trap_hz = [100, 120], transverse_hz = 2000, scattering_length_a0 = 20 }
ground_state.tolerance = 1e-5
[dynamics]
until_ms = 3
tolerance = 1e-3
fluctuations = { temperature_nk = 30, cutoff_hz = 700, seed = 4 }
"""


@pytest.fixture
def go(shared_tmp):
    def start(text, name, *overrides, **options):
        on_root(COMM, lambda: (shared_tmp / "case.toml").write_text(text))
        try:
            return open_run(
                run(shared_tmp / "case.toml", output=shared_tmp / name, overrides=overrides, quiet=True, **options)
            )
        finally:
            COMM.Barrier()

    return start


def assert_alike(one, other):
    assert [len(axis) for s in one.snapshots for axis in s.axes] == [
        len(axis) for s in other.snapshots for axis in s.axes
    ]
    assert np.allclose(one.snapshots[-1].psi(), other.snapshots[-1].psi(), rtol=0, atol=1e-10)
    for name, column in other.observables.items():
        assert one.observables[name] == pytest.approx(column, abs=1e-9)


@pytest.mark.slow
def test_the_reference(go):
    expected = json.loads(REFERENCE.with_suffix(".json").read_text())
    columns = go(REFERENCE.read_text(), "run").observables
    assert {name: columns[name][-1] for name in expected} == pytest.approx(expected, abs=1e-6)


def test_stages_on_a_growing_grid_resume_anywhere_and_can_be_added(go):
    unbroken = go(FIRST + SECOND, "unbroken")
    columns, last = unbroken.observables, unbroken.snapshots[-1]
    assert list(columns["t"]) == [0, 0.2, 0.3, 0.4, 0.6, 0.8, 1, 1.2]
    assert [snapshot.t for snapshot in unbroken.snapshots] == [0, 0.3, 1.2]
    assert columns["mass"][2] < 0.99 and columns["mass"][-1] == pytest.approx(columns["mass"][2], abs=1e-12)
    assert last.angle == pytest.approx(0.4 * 1.2 + 2 / 3 * 0.9**1.5, abs=1e-9)
    assert len(last.axes[0]) > len(unbroken.snapshots[0].axes[0]) and unbroken.verdict == "sound"

    stops = []
    for _ in range(100):
        try:
            broken = go(FIRST + SECOND, "broken", walltime=1e-6)
            break
        except Stopped as stop:
            stops.append(str(stop))
    assert sum("at t = " in stop for stop in stops) >= 3
    assert_alike(broken, unbroken)

    go(FIRST, "extended")
    assert_alike(go(FIRST + SECOND, "extended"), unbroken)
    with pytest.raises(InputError, match=r"differs in dynamics\.1\.duration"):
        go(FIRST + SECOND, "extended", "dynamics.1.duration=0.4")


def test_a_grid_at_its_limit_stops_with_a_checkpoint(go):
    unbroken = go(FIRST + SECOND, "unbroken")
    limit = math.prod(map(len, unbroken.snapshots[-1].axes)) - 1
    with pytest.raises(ParbecError, match=r"stopped with a checkpoint at t = [\d.]+, because the cloud needs"):
        go(FIRST + SECOND, "limited", f"grid.max_points={limit}")
    assert_alike(go(FIRST + SECOND, "limited"), unbroken)


def test_healthy_noise_does_not_spoil_the_verdict_and_a_chosen_grid_grows_to_hold_it(go):
    result = go(THERMAL, "run")
    energies = np.add.outer(100 * np.arange(8), 120 * np.arange(6)).ravel()[1:]
    occupations = 1 / np.expm1(energies[energies <= 700] / (30 * 20.8366)) + 0.5
    added = result.observables["atoms"][0] - 3000
    log = (result.folder / "run.log").read_text()
    assert float(log.partition("Fluctuations add ")[2].split()[0]) == pytest.approx(sum(occupations), rel=0.6)
    assert abs(added) < 400 and result.verdict == "sound"
    with pytest.raises(InputError, match=r"cutoff_hz: takes in modes that need a grid"):
        go(THERMAL, "given", "grid={points=[16, 16], size_um=[16, 16]}")


def oscillator(n, x, curvature):
    u = x * math.sqrt(curvature)
    return (
        special.eval_hermite(n, u)
        * np.exp(-(u**2) / 2)
        * (curvature / math.pi) ** 0.25
        / math.sqrt(2**n * math.factorial(n))
    )


@pytest.mark.parametrize("temperature", [0, 3])
def test_occupations_follow_boses_law(make_grid, whole, temperature):
    grid = make_grid((27, 25), (13, 12))
    model, (x, y) = Model(trap=(1, 1.3), components={"a": {}, "b": {"mass_ratio": 1.2}}), plain.mesh(grid)
    numbers = np.array([(i, j) for i in range(7) for j in range(5)])
    energies, squares = numbers @ (1, 1.3), []
    for seed in range(60):
        psi = Wavefunction(grid, ("a", "b"))
        add_fluctuations(psi, model, atoms=50, cutoff=4, temperature=temperature, seed=seed)
        for values, mass in zip(psi.values, (1, 1.2), strict=True):
            field = whole(grid, values) * grid.cell_volume
            squares.append(
                [
                    50 * abs(np.sum(oscillator(i, x, mass) * oscillator(j, y, 1.3 * mass) * field)) ** 2
                    for i, j in numbers
                ]
            )
    means, inside = np.mean(squares, axis=0), (energies > 0) & (energies <= 4)
    expected = 0.5 + (1 / np.expm1(energies[inside] / temperature) if temperature else 0)
    assert means[inside] / expected == pytest.approx(1, abs=3.5 / math.sqrt(120))
    assert np.mean(means[inside] / expected) == pytest.approx(1, abs=0.08) and means[~inside].max() < 1e-6


def test_fluctuations_are_the_same_on_any_grid_and_ranks_and_in_a_turned_frame(whole):
    model, fields = Model(trap=(1, 1.4, 0)), []
    for comm, angle, ranks in ((MPI.COMM_SELF, 0, None), (COMM, 0.6, (2, 2) if COMM.size == 4 else None)):
        grid = Grid(points=(37, 35, 7), size=(14, 14, 5), repeats=["z"], comm=comm, ranks=ranks)
        psi = Wavefunction(grid)
        psi.angle = angle
        added = add_fluctuations(psi, model, atoms=9, cutoff=3.5, temperature=1, seed=2, stage=3)
        assert added == pytest.approx(psi.mass())
        fields.append(whole(grid, psi.eulerian()))
        add_fluctuations(psi, model, atoms=9, cutoff=3.5, temperature=1, seed=3, stage=2)
        assert 1.2 * added < psi.mass() < 3 * added  # and not 4, as for the same noise twice
        grid.close()
    assert np.allclose(*fields, rtol=0, atol=1e-6) and np.abs(fields[0]).max() > 0.1


@pytest.mark.slow
def test_a_chosen_grid_grows_for_the_modes_and_a_stage_starts_with_one(go):
    text = """
    model = { trap = [1, 1.3], beta = 30 }
    grid.tolerance = 1e-7
    ground_state = {}
    excitations.count = 20
    """
    go(text, "run")  # and only then can a mode be chosen
    text += 'dynamics = { until = "pi", mode = 0, mode_amplitude = 0.01, tolerance = 1e-5 }'
    result = go(text, "run")
    assert result.excitations.frequencies[:2] == pytest.approx([1, 1.3], abs=1e-5)  # Kohn's
    assert result.excitations.psi().size > result.ground_state.psi().size
    generous = go(text, "given", "grid={points=[44, 44], size=[14, 13]}", "dynamics.until=0.01")
    assert result.excitations.frequencies == pytest.approx(generous.excitations.frequencies, rel=1e-4)
    first, last = result.observables["center_x"]
    assert abs(first) > 0.005 and last == pytest.approx(-first, rel=1e-3)
    assert "warning" not in (result.folder / "run.log").read_text()


def test_a_mode_that_cannot_fit_the_box_is_refused_before_the_search(go, shared_tmp):
    text = """
    grid = { points = [8, 12], size = ["2*pi", 8], repeats = ["x"] }
    model = { trap = [0, 1], beta = 3 }
    ground_state = {}
    excitations = { count = 2, quasi_momenta = [1, 0.25] }
    dynamics = { until = 0.1, mode = 2, mode_amplitude = 0.01 }
    """
    with pytest.raises(InputError, match=r"dynamics\.mode: .* 0\.25 waves"):
        go(text, "run")
    assert not (shared_tmp / "run").exists()
