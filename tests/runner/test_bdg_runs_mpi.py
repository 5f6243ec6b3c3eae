"""BdG modes in a run: their files, stopping and resuming, and exciting a stored mode."""

import re

import numpy as np
import pytest
from mpi4py import MPI

import parbec
from parbec import Grid, InputError, Model, ParbecError, Wavefunction
from parbec.core.units import Units
from parbec.io.mode_files import add_mode, write_modes
from parbec.io.stored_modes import FIELDS, TABLE
from tests.support.interrupting import status_has, stopped_when

COMM = MPI.COMM_WORLD
pytestmark = pytest.mark.coarse
MODEL = {"beta": [[12, 5], [5, 9]], "trap": (1, 1.3)}
MIXTURE = {
    "grid": {"points": (16, 14), "size": (9, 8)},
    "model": MODEL,
    "components": {"a": {"share": 0.6}, "b": {}},
    "ground_state": {"starts": 1, "tolerance": 1e-5},
    "excitations": {"count": 3, "tolerance": 1e-5},
}


def run(folder, case=MIXTURE, comm=COMM, **options):
    try:
        return parbec.open_run(parbec.run(case, output=folder, quiet=True, comm=comm, **options))
    finally:
        comm.Barrier()


def test_the_solver_resumes_on_other_ranks_and_gives_the_modes_of_the_api(make_grid, shared_tmp, whole):
    model = Model(**MODEL, components=MIXTURE["components"])
    psi = parbec.initial_state(make_grid(**MIXTURE["grid"]), model)
    parbec.ground_state(psi, model, **MIXTURE["ground_state"])
    modes = parbec.excitations(psi, model, **MIXTURE["excitations"])
    if COMM.rank == 0:
        for words in ("re-converging", f"BdG modes: iteration {modes.iterations - 5},"):
            with stopped_when(status_has(words)):
                run(shared_tmp, comm=MPI.COMM_SELF)
    COMM.Barrier()
    stored = run(shared_tmp).excitations
    last_session = (shared_tmp / "run.log").read_text().rpartition("Resuming the BdG solver\n")[2]
    assert last_session.startswith(f"BdG modes: iteration {modes.iterations - 4},")
    assert stored.frequencies == pytest.approx(modes.frequencies, abs=1e-8)
    assert stored.v(1)[1] == pytest.approx(whole(psi.grid, modes.v[1][1]), abs=1e-4)
    COMM.Barrier()
    assert "already finished" in (run(shared_tmp).folder / "run.log").read_text()

    table = np.genfromtxt(shared_tmp / TABLE, delimiter=",", names=True)
    assert table.dtype.names == ("mode", "frequency", "growth_rate", "residual", "lz", "structure_factor")
    assert table["frequency"].tolist() == stored.frequencies.tolist()

    write_modes(shared_tmp, modes, Units(), "")
    one, other = psi.copy(), psi.copy()
    add_mode(one, shared_tmp / FIELDS, 1, 0.1)
    modes.add_mode(other, 1, 0.1)
    assert one.stack == pytest.approx(other.stack, abs=1e-14)
    assert one.masses() == pytest.approx([0.6, 0.4], abs=1e-12)
    assert psi.grid.overlap(one.stack - psi.stack, one.stack - psi.stack) > 1e-3
    with pytest.raises(InputError, match="other components"):
        add_mode(Wavefunction(psi.grid), shared_tmp / FIELDS, 0, 0.1)


def test_modes_that_do_not_converge_are_reported_and_more_iterations_mend_that(shared_tmp):
    with pytest.raises(ParbecError, match="3 of 3 modes have not converged"):
        run(shared_tmp, overrides=["excitations.max_iterations=2"])
    stored = parbec.open_run(shared_tmp).excitations
    assert len(stored) == 0 and not stored.converged and not stored.stable
    COMM.Barrier()
    assert len(run(shared_tmp).excitations) == 3


def test_a_dispersion_in_laboratory_units_is_resumed_and_added_to_a_longer_box(shared_tmp):
    case = {
        "atoms": {"species": "87Rb", "number": 100, "length_unit_um": 2.0, "moment_bohr_magnetons": 0},
        "grid": {"points": [6, 4], "size_um": [2, 2], "repeats": ["x", "y"]},
        "model": {"trap_hz": [0, 0], "transverse_hz": 100, "scattering_length_a0": 100},
        "ground_state": {"starts": 1},
        "excitations": {"count": 1, "quasi_momenta_per_um": [[np.pi / 4, 0], [0.5, 0]]},
    }
    with stopped_when(status_has("quasi-momentum 2")):
        run(shared_tmp, case)
    result, free = run(shared_tmp, case), np.array([np.pi / 2, 1]) ** 2 / 2
    stored, mu = result.excitations, result.observables["mu"][0]
    assert mu > 1
    assert stored["frequency_hz"] == pytest.approx(np.sqrt(free * (free + 2 * mu)) * result.scales["energy_hz"])
    assert stored["wavenumber_x_per_um"] == pytest.approx([np.pi / 4, 0.5])

    longer = Grid(points=(16, 4), size=(4, 1), repeats=["x", "y"])
    four = Wavefunction(longer)
    four.values = 0.5
    add_mode(four, shared_tmp / FIELDS, 0, 1e-4)
    wave = longer.comm.allreduce(np.sum(4 * four.density() * np.exp(-0.5j * np.pi * longer.local_axes()[0])))
    assert abs(wave) / 64 == pytest.approx(1e-4 * np.sqrt(stored["structure_factor"][0]), rel=1e-3)
    with pytest.raises(InputError, match="must be whole"):
        add_mode(four, shared_tmp / FIELDS, 1, 1e-4)
    longer.close()


@pytest.mark.parametrize(
    "model",
    [
        Model(beta=[[12, 5], [5, 9]], components={"a": {"share": 1}, "b": {"share": 0}}),
        Model(spin=1, beta=12, beta_spin=1, zeeman_quadratic=0.1),
    ],
    ids=["mixture", "spinor"],
)
def test_a_mode_puts_its_atoms_into_empty_components(make_grid, model):
    psi = parbec.initial_state(make_grid((16, 14), (9, 8)), model)
    parbec.ground_state(psi, model, starts=1)
    modes, empty = parbec.excitations(psi, model, 1), psi.masses() < 1e-9
    fields = modes.u[0] + modes.v[0].conj()
    added = 0.01 * np.array([psi.grid.overlap(field, field) for field in fields])
    modes.add_mode(psi, 0, 0.1)
    assert added[empty].sum() > 0.0099 and psi.mass() == pytest.approx(1, abs=1e-12)
    assert psi.masses()[empty] == pytest.approx(added[empty] / (1 + added.sum()), abs=1e-5)


GROWING = {
    "grid": {"tolerance": 1e-3},
    "model": {"beta": 5, "trap": (1, 1.3)},
    "ground_state": {"starts": 1},
    "excitations": {"count": 4, "tolerance": 1e-4},
}


def test_converged_modes_are_written_before_the_grid_changes_and_are_the_next_guesses(shared_tmp):
    with stopped_when(status_has("need a better grid")):
        run(shared_tmp, GROWING)
    first = parbec.open_run(shared_tmp).excitations
    assert first.frequencies[:2] == pytest.approx([1, 1.3], abs=0.01) and len(first) == 4
    points = [len(axis) for axis in first.axes]
    COMM.Barrier()
    with stopped_when(status_has("re-converging")):
        run(shared_tmp, GROWING)
    result = run(shared_tmp, GROWING)
    assert result.excitations.frequencies[:2] == pytest.approx([1, 1.3], abs=1e-4)
    assert [len(axis) for axis in result.excitations.axes] != points
    counts = [int(n) for n in re.findall(r"BdG modes: 4, .* after (\d+) it", (shared_tmp / "run.log").read_text())]
    assert counts[-1] < 0.7 * counts[0]


def test_modes_are_kept_if_the_grid_may_not_grow_and_the_verdict_covers_them(shared_tmp):
    case = GROWING | {"grid": {"tolerance": 1e-3, "max_points": 400}, "excitations": {"count": 12, "tolerance": 1e-3}}
    result = run(shared_tmp, case)
    assert len(result.excitations) == 12 and result.verdict != "sound"
    log = (shared_tmp / "run.log").read_text()
    assert "the BdG modes stay on this grid" in log and "in the BdG frequencies" in log
