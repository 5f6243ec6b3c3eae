"""The stage of a run that finds modes: its files, pausing and resuming, and adding a stored mode."""

import numpy as np
import pytest
from mpi4py import MPI

import parbec
from parbec import Grid, InputError, Model, ParbecError, Wavefunction
from parbec.core.errors import Stopped
from parbec.io.mode_files import add_mode
from parbec.io.run_folder import RunFolder
from parbec.io.stored_modes import CHECKPOINT, FIELDS, TABLE, StoredExcitations
from parbec.physics.laboratory import Scales
from parbec.runner.log import Log
from parbec.runner.old_modes import find_modes

COMM = MPI.COMM_WORLD
MODEL = Model(beta=[[12, 5], [5, 9]], trap=(1, 1.3), components={"a": {"share": 0.6}, "b": {}})
SETTINGS = {"count": 3, "tolerance": 1e-5}
pytestmark = pytest.mark.filterwarnings("ignore::parbec.HealthWarning")


class StopAfter:
    """A pacer that stops the run after some iterations."""

    def __init__(self, polls=10**6):
        self.polls = polls

    def wants_pause(self):
        self.polls -= 1
        return self.polls < 0

    def pause(self, write, where):
        write()
        raise Stopped(where)


class Listener(Log):
    def __init__(self):
        super().__init__(speaks=False, quiet=True)
        self.lines = []
        self.say = self.warn = self.progress = self.lines.append


def find(psi, folder, pacer=None, settings=SETTINGS, model=MODEL, scales=None):
    log = Listener()
    return find_modes(settings, psi, model, RunFolder(folder), pacer or StopAfter(), log, scales, None), log.lines


def mixture(comm=COMM):
    psi = parbec.initial_state(Grid(points=(16, 14), size=(9, 8), comm=comm), MODEL)
    parbec.ground_state(psi, MODEL, starts=1, tolerance=1e-5)
    return psi


def test_a_search_is_resumed_on_other_ranks_and_its_results_read_back(shared_tmp, whole):
    psi, fresh = mixture(), shared_tmp / "fresh"
    fresh.mkdir(exist_ok=True)
    expected, lines = find(psi, fresh)
    if COMM.rank == 0:
        alone = mixture(MPI.COMM_SELF)
        for polls in (3, len(lines) - 14):  # while it tightens the state, and near its end
            with pytest.raises(Stopped):
                find(alone, shared_tmp, StopAfter(polls))
        alone.grid.close()
    COMM.Barrier()
    modes, lines = find(psi, shared_tmp)
    assert lines[0].startswith("Resuming") and "iteration 1," not in lines[1] and "iteration" in lines[1]
    assert modes.frequencies == pytest.approx(expected.frequencies, abs=1e-8)
    assert modes.u[2] == pytest.approx(expected.u[2], abs=1e-4)
    assert not (shared_tmp / CHECKPOINT).exists()
    assert find(psi, shared_tmp) == (None, [])

    stored, table = (
        StoredExcitations.in_folder(shared_tmp),
        np.genfromtxt(shared_tmp / TABLE, delimiter=",", names=True),
    )
    assert table.dtype.names == ("mode", "frequency", "growth_rate", "residual", "lz", "structure_factor")
    assert table["frequency"].tolist() == stored.frequencies.tolist() == modes.frequencies.tolist()
    assert np.array_equal(stored.v(1)[1], whole(psi.grid, modes.v[1][1]))

    one, other = psi.copy(), psi.copy()
    add_mode(one, shared_tmp / FIELDS, 1, 0.1)
    modes.add_mode(other, 1, 0.1)
    assert one.stack == pytest.approx(other.stack, abs=1e-14)
    assert one.masses() == pytest.approx([0.6, 0.4], abs=1e-12)
    assert psi.grid.overlap(one.stack - psi.stack, one.stack - psi.stack) > 1e-3
    with pytest.raises(InputError, match="other components"):
        add_mode(Wavefunction(psi.grid), shared_tmp / FIELDS, 0, 0.1)
    psi.grid.close()


def test_a_damaged_checkpoint_is_passed_over_and_a_failure_is_reported(shared_tmp):
    psi = mixture()
    with pytest.raises(Stopped):
        find(psi, shared_tmp, StopAfter(1))
    if COMM.rank == 0:
        content = bytearray((shared_tmp / CHECKPOINT).read_bytes())
        content[-3000] ^= 1
        (shared_tmp / CHECKPOINT).write_bytes(content)
    COMM.Barrier()
    log = Listener()
    with pytest.raises(ParbecError, match="3 of 3 modes have not converged"):
        find_modes(SETTINGS | {"max_iterations": 2}, psi, MODEL, RunFolder(shared_tmp), StopAfter(), log, None, None)
    assert "is damaged" in log.lines[0]
    stored = StoredExcitations(shared_tmp / FIELDS)
    assert len(stored) == 0 and not stored.converged and not stored.stable
    psi.grid.close()


def test_a_dispersion_in_laboratory_units_is_resumed_and_added_to_a_longer_box(shared_tmp):
    scales, model = Scales.of({"species": "87Rb", "number": 100, "length_unit_um": 2.0}), Model(beta=3)
    cell, longer = (Grid(points=(n, 4), size=(side, 1), repeats=["x", "y"]) for n, side in ((6, 1), (16, 4)))
    psi, four = Wavefunction(cell), Wavefunction(longer)
    psi.values, four.values = 1, 0.5
    settings = {"count": 1, "quasi_momenta_per_um": [[np.pi / 4, 0], [0.5, 0]]}
    for _ in range(100):
        try:
            find(psi, shared_tmp, StopAfter(2), settings, model, scales)
            break
        except Stopped:
            continue
    stored, free = StoredExcitations(shared_tmp / FIELDS), np.array([np.pi / 2, 1]) ** 2 / 2
    assert stored["frequency_hz"] == pytest.approx(np.sqrt(free * (free + 6)) * scales.energy_hz)
    assert stored["wavenumber_x_per_um"] == pytest.approx([np.pi / 4, 0.5])

    add_mode(four, shared_tmp / FIELDS, 0, 1e-4)
    wave = longer.comm.allreduce(
        np.mean(4 * four.density() * np.exp(-0.5j * np.pi * longer.local_axes()[0])) * four.values.size
    )
    assert abs(wave) / 64 == pytest.approx(1e-4 * np.sqrt(stored["structure_factor"][0]), rel=1e-3)
    with pytest.raises(InputError, match="must be whole"):
        add_mode(four, shared_tmp / FIELDS, 1, 1e-4)
    cell.close()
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
