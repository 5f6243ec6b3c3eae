"""One loop for case files and for Python: the same refusals, verdicts and numbers, with the user's own code in it."""

import math
import warnings

import h5py
import numpy as np
import pytest
from mpi4py import MPI

import parbec
from parbec import Callback, Grid, HealthWarning, InputError, Model, Term
from parbec.parallel import memory
from tests.support.interrupting import stopped_when

COMM = MPI.COMM_WORLD
PLANE, SPACE = {"points": [33, 32], "size": [13, 13]}, {"points": [9, 8, 8], "size": [8, 8, 8]}
SWING = {"grid": PLANE, "dynamics": {"until": 0.4, "dt": 0.02, "shift": [1, 0]}, "output": {"observables_every": 0.1}}


@pytest.fixture
def run(shared_tmp):
    def start(case, name="run", **options):
        try:
            return parbec.open_run(parbec.run(case, output=shared_tmp / name, quiet=True, **options))
        finally:
            COMM.Barrier()

    return start


def in_python(case):
    """Do with the API what a dimensionless case does, and return the state and the warnings."""
    model, grid = Model(**case.get("model", {})), Grid(**case["grid"])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", HealthWarning)
        psi = parbec.initial_state(grid, model, **case.get("initial", {}))
        if "ground_state" in case:
            parbec.ground_state(psi, model, **case["ground_state"])
        if "excitations" in case:
            parbec.excitations(psi, model, **case["excitations"])
        if "dynamics" in case:
            parbec.evolve(psi, model, **case["dynamics"])
    return parbec.observables(psi, model), [str(each.message) for each in caught]


@pytest.mark.parametrize(
    "case",
    [
        {"grid": SPACE, "model": {"omega": 1.2, "trap": [1, 1, 1], "kappa": 10, "lhy": 5}, "ground_state": {}},
        {"initial": {"vortices": [[20, 0]]}, "ground_state": {}},
        {"initial": {"state": "thomas-fermi"}, "ground_state": {}},
        {"model": {"potential": "sqrt(x)"}, "ground_state": {}},
        {"model": {"loss": "1 - t"}, "dynamics": {"until": 2}},
        {"model": {"damping": 0.1}, "dynamics": {"until": 2, "dt": 0.1, "order": 4}},
        {"dynamics": {"until": 2, "tolerance": 1e-14}},
        {"ground_state": {}, "excitations": {"quasi_momenta": [0.5]}},
    ],
    ids=["rotation", "vortex", "thomas-fermi", "potential", "ramp", "order", "tolerance", "quasi-momenta"],
)
def test_a_case_file_and_python_refuse_the_same_in_the_same_words(run, case):
    case = {"grid": PLANE} | case
    with pytest.raises(InputError) as from_python:
        in_python(case)
    with pytest.raises(InputError) as from_case:
        run(case)
    assert from_case.value.key.endswith(f".{from_python.value.key}")
    assert from_case.value.problem.startswith(from_python.value.problem)


def test_both_check_the_memory_and_so_does_a_growing_grid(run, monkeypatch):
    case, free = {"grid": {"points": [64, 64], "size": [13, 13]}, "ground_state": {}}, 170_000
    monkeypatch.setattr(memory, "share_of_memory", lambda comm: free / comm.size)
    for front_end in (in_python, run):
        with pytest.raises(InputError, match=r"points: \[64, 64\] needs .* of memory on each rank"):
            front_end(case)
    psi = parbec.initial_state(parbec.choose_grid(Model(trap=(1, 1))), Model())
    with pytest.raises(parbec.ParbecError, match=r"the next grid, .* of memory on each rank"):
        parbec.evolve(psi, Model(trap=(0, 0)), until=20, tolerance=1e-3)
    assert psi.t > 0


@pytest.mark.parametrize(("dt", "verdict"), [(0.01, "sound"), (0.05, "marginal"), (0.6, "unresolved")])
def test_both_give_the_same_numbers_and_the_same_verdict(run, dt, verdict):
    case = {"grid": PLANE, "initial": {"psi": "exp(-(x - 1)^2 / 2 - y^2 / 2)"}, "dynamics": {"until": 2.4, "dt": dt}}
    (row, warned), result = in_python(case), run(case)
    assert {name: column[-1] for name, column in result.observables.items()} == pytest.approx(row, abs=1e-12)
    assert result.verdict == verdict and (f"is {verdict}" in warned[-1] if warned else verdict == "sound")
    assert (result.folder / "run.log").read_text().count("warning: at t") == len(warned)


class Well(Term):
    """A harmonic trap of frequency 1 about x = 3, of which parbec knows only this function."""

    name = "well"

    def potential(self, psi):
        x, y = psi.coordinates()
        return ((x - 3) ** 2 + y**2) / 2


def test_the_automatic_grid_and_the_bdg_solver_take_a_users_term_into_account(run):
    case = {"model": {"trap": [0, 0], "beta": 5}, "ground_state": {}, "excitations": {"count": 2}}
    result = run(case | {"grid": {"tolerance": 1e-6}}, terms=[Well()])
    assert result.observables["center_x"][0] == pytest.approx(3, abs=1e-5) and result.verdict == "sound"
    assert result.excitations.frequencies == pytest.approx([1, 1], abs=1e-4)  # Kohn's theorem


@pytest.mark.parametrize(("degree", "verdict"), [(3, "sound"), (1, "unresolved")])
def test_the_monitor_sees_whether_a_users_term_conserves_its_energy(run, degree, verdict):
    three_body = type("ThreeBody", (Term,), {"potential": lambda self, psi: 20 * psi.density() ** 2})()
    three_body.name, three_body.degree = "three_body", degree
    result = run(
        {"grid": {"points": [49, 48], "size": [13, 13]}, "dynamics": {"until": 1, "dt": 0.005}}, terms=[three_body]
    )
    assert result.verdict == verdict
    assert ("set the term's degree" in (result.folder / "run.log").read_text()) == (degree == 1)


def test_a_term_that_is_switched_on_after_the_ground_state_is_no_error(run):
    class Quench(Well):
        def potential(self, psi):
            return -0.5 * psi.coordinates()[0] if psi.t else 0

    result = run({"grid": PLANE, "ground_state": {}, "dynamics": {"until": 2}}, terms=[Quench()])
    assert result.observables["center_x"] == pytest.approx([0, 0.5 * (1 - math.cos(2))], abs=1e-5)
    assert result.verdict == "sound"


def test_observables_of_any_shape_are_stored_and_read_back(run):
    def moments(psi):
        return [[psi.grid.integrate(a * b * psi.density()) for a in psi.coordinates()] for b in psi.coordinates()]

    result = run(SWING, observables={"moments": moments, "phase": lambda psi: np.exp(1j * psi.t)})
    columns, t = result.observables, result.observables["t"]
    assert columns["moments"][:, 0, 0] == pytest.approx(0.5 + np.cos(t) ** 2, abs=1e-4)
    assert columns["phase_real"] + 1j * columns["phase_imag"] == pytest.approx(np.exp(1j * t))
    assert "moments[1][0]" in (result.folder / "observables.csv").read_text().partition("\n")[0].split(",")
    with h5py.File(result.folder / "observables.h5", locking=False) as file:
        assert file.attrs["format_version"] == 3 and np.array_equal(file["moments"], columns["moments"])


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (lambda psi: None, "must return a number"),
        (lambda psi: np.zeros(5000), "returns 5,000 numbers"),
        (lambda psi: [0] * (1 + (psi.t > 0)), "must keep its shape"),
        *[(lambda psi: psi.density().sum(), "different values on different ranks")] * (COMM.size > 1),
    ],
)
def test_a_bad_observable_is_named(run, function, words):
    with pytest.raises(InputError, match=rf"^observables\['mine'\]: .*{words}"):
        run(SWING, observables={"mine": function})


def test_a_callback_in_laboratory_units_ends_a_run_for_good(run):
    case = {
        "atoms": {"species": "87Rb", "number": 100},
        "grid": {"points": [25, 24], "size_um": [12, 12]},
        "model": {"trap_hz": [100, 100], "transverse_hz": 1000, "scattering_length_a0": 20},
        "dynamics": [{"duration_ms": 0.5, "dt_ms": 0.02}, {"duration_ms": 5}],
    }
    seen = []

    def stop(psi):
        seen.append(round(psi.t * psi.scales["time_ms"], 9))
        return len(seen) == 4

    for _ in range(2):
        result = run(case, callbacks=[Callback(stop, every_ms=0.3)])
        assert seen == [0, 0.3, 0.6, 0.9] and result.observables["t_ms"] == pytest.approx([0, 0.5, 0.9])
    assert "A callback ended the run at t = 0.9 ms" in (result.folder / "run.log").read_text()


def test_kicks_on_an_automatic_grid_with_adaptive_steps_resume_exactly(run):
    case = {"grid": {"tolerance": 1e-5}, "model": {"trap": [1, 1]}, "dynamics": {"until": 1.5, "tolerance": 1e-4}}

    def start(name):
        state = {"kicks": 0}

        def kick(psi):
            state["kicks"] += 1
            psi.imprint(f"exp({0.3 * state['kicks']}j * x)")

        return run(case, name, callbacks=[Callback(kick, every=0.5, state=state)])

    unbroken = start("unbroken")
    for t in (0.5, 0.7):
        with stopped_when(lambda simulation, t=t: simulation.solver.reached >= t):
            start("broken")
    broken = start("broken")
    assert broken.snapshots[-1].psi() == pytest.approx(unbroken.snapshots[-1].psi(), abs=1e-11)
    exact = sum(0.3 * (n + 1) * math.sin(1.5 - 0.5 * n) for n in range(3))
    assert broken.observables["center_x"][-1] == pytest.approx(exact, abs=1e-3) and broken.verdict == "sound"
    assert broken.snapshots[-1].psi().size > broken.snapshots[0].psi().size


def test_other_parameters_of_a_term_are_another_run(run):
    first, second = Well(), Well()
    first.depth, second.depth = 1, 2
    run(SWING, terms=[first])
    with pytest.raises(InputError, match=r"differs in the plugin's terms\.well\.depth"):
        run(SWING, terms=[second])


def test_a_run_leaves_the_users_terms_as_it_found_them(run):
    (well := Well()).calls = 0
    count = Callback(lambda psi: setattr(well, "calls", well.calls + 1), every=0.1)
    options = {"terms": [well], "callbacks": [count], "observables": {"calls": lambda psi: well.calls}}
    run(SWING, overrides=["dynamics.until=0.2"], **options)
    assert list(run(SWING, **options).observables["calls"]) == [1, 2, 3, 4, 5] and well.calls == 0


def test_the_periodic_images_of_a_nonlocal_term_count_as_an_error_of_the_box(run):
    class Blur(Term):
        """U = u exp(-r^2 / 2 a^2), with a = 4. So faint a one leaves the trap's Gaussian as it is."""

        name, degree = "blur", 2

        def potential(self, psi):
            blurred = psi.grid.fourier_multiply(psi.density(), lambda kx, ky: np.exp(-8 * (kx**2 + ky**2)))
            return 0.1 * 32 * np.pi * blurred

    case, exact = {"model": {"trap": [1, 1]}, "ground_state": {}}, 0.1 / 2 * 16 / 17
    small = run(case | {"grid": {"points": [25, 24], "size": [10, 10]}}, "small", terms=[Blur()])
    assert small.observables["energy_blur"][0] > 1.1 * exact and small.verdict == "unresolved"
    automatic = run(case, "automatic", terms=[Blur()])
    assert automatic.observables["energy_blur"][0] == pytest.approx(exact, rel=1e-3) and automatic.verdict == "sound"
