"""Whole runs through `parbec.run`: resuming, refusing, and looking after the folder."""

import contextlib
import fcntl
import os
import shutil
import signal
import time
from pathlib import Path

import h5py
import numpy as np
import pytest
from mpi4py import MPI

from parbec import InputError, ParbecError, open_run, run
from parbec.core.errors import Stopped
from parbec.io import hdf5
from parbec.io.reader import Snapshot
from parbec.parallel.collective import on_root
from parbec.runner.writers import ObservablesWriter
from tools.faults import difference, files_limited_to

COMM = MPI.COMM_WORLD
VERSION_1 = Path(__file__).parents[1] / "data" / "version_1"
CASE = f"""
[grid]
points = [11, 10, 7]
size = [8, 8, 6]
ranks = {[2, 2] if COMM.size == 4 else [COMM.size, 1]}
[model]
omega = 0.5
trap = [1, 1.2, 1.5]
kappa = 10
[dynamics]
until = 0.06
dt = 0.01
shift = [0.3, 0, 0]
[output]
observables_every = 0.02
snapshots_every = 0.04
"""
AT_ONCE = 1e-6  # a wall time that is up after the first step


def alone(work):
    on_root(COMM, lambda: work() and None)


@pytest.fixture
def folder(shared_tmp):
    return shared_tmp / "out"


@pytest.fixture
def go(shared_tmp, folder):
    alone(lambda: (shared_tmp / "mine.toml").write_text(CASE))

    def start(*overrides, output=folder, **options):
        COMM.Barrier()
        try:
            return run(shared_tmp / "mine.toml", output=output, overrides=overrides, quiet=True, **options)
        finally:
            COMM.Barrier()

    return start


def times(folder):
    written = open_run(folder)
    return list(written.observables["t"]), [snapshot.t for snapshot in written.snapshots]


def log(folder):
    return (folder / "run.log").read_text()


@contextlib.contextmanager
def unchanged(folder):
    def contents():
        return {path: path.is_file() and (path.read_bytes(), path.stat().st_mtime_ns) for path in folder.rglob("*")}

    before = contents()
    yield
    assert contents() == before
    COMM.Barrier()


def test_a_run_that_is_stopped_after_every_step_equals_an_unbroken_one(go, folder, shared_tmp):
    quench = ("ground_state.starts=1", "ground_state.tolerance=1e-3", "dynamics.model.kappa=15")
    unbroken, stops = go(*quench, output=shared_tmp / "unbroken"), []
    for _ in range(40):
        try:
            go(*quench, walltime=AT_ONCE)
            break
        except Stopped as stop:
            stops.append(str(stop))
    for place in ("during the energy minimisation", "of the ground state", "at t = 0.01,", "at t = 0.05,"):
        assert any(place in stop for stop in stops)
    assert times(folder) == ([0, 0.02, 0.04, 0.06], [0, 0.04, 0.06])
    assert difference(folder, unbroken) < 1e-12

    relaxed = go(*quench[:2], output=shared_tmp / "no quench")
    first, before = open_run(folder).observables, open_run(relaxed).observables
    assert first["energy_contact"][0] == pytest.approx(1.5 * before["energy_contact"][0])
    assert first["center_x"][0] == pytest.approx(0.3, abs=0.01)


def test_extending_finishing_and_running_the_saved_case(go, folder, shared_tmp):
    go("dynamics.until=0.04")
    go()
    again = run(folder / "case.toml", output=shared_tmp / "again", quiet=True)
    assert difference(folder, again) < 1e-12
    with unchanged(folder / "snapshots"):
        go()
    assert "already finished" in log(folder)
    with unchanged(folder), pytest.raises(InputError, match=r"dynamics\.until: .* already reached 0\.06"):
        go("dynamics.until=0.05")
    with unchanged(folder), pytest.raises(InputError, match=r"differs in model\.kappa, dynamics\.dt; add --overwrite"):
        go("model.kappa=11", "dynamics.dt=0.005")


def test_ending_at_the_time_of_a_checkpoint_writes_the_last_state(go, folder):
    with pytest.raises(Stopped):
        go(walltime=AT_ONCE)
    go("dynamics.until=0.01")
    assert times(folder) == ([0, 0.01], [0, 0.01])


def flip_a_bit(path, dataset):
    with h5py.File(path) as file:
        place = file[dataset].id.get_offset() + file[dataset].nbytes - 8
    content = bytearray(path.read_bytes())
    content[place] ^= 1
    path.write_bytes(content)


DAMAGE = {
    "psi": lambda path: flip_a_bit(path, "psi"),
    "rows": lambda path: flip_a_bit(path, "restart/rows"),
    "record": lambda path: flip_a_bit(path, "restart/record"),
    "cut short": lambda path: os.truncate(path, 3000),
    "missing": Path.unlink,
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_checkpoint_falls_back_to_the_one_before(go, folder, damage):
    go("dynamics.until=0.02")
    expected = open_run(go()).observables["energy"]
    COMM.Barrier()
    alone(lambda: DAMAGE[damage](folder / "checkpoint.h5"))
    with pytest.raises(Stopped, match=r"t = 0\.03"):
        go(walltime=AT_ONCE)
    assert "falling back to the earlier checkpoint.previous.h5" in log(folder)
    assert times(folder) == ([0, 0.02], [0, 0.02])
    with h5py.File(folder / "checkpoint.previous.h5") as file:
        assert file.attrs["t"] == 0.02
    np.testing.assert_allclose(open_run(go()).observables["energy"], expected, rtol=1e-13)


@pytest.mark.parametrize("damage", ["psi", "cut short"])
def test_with_every_checkpoint_damaged_nothing_is_removed(go, folder, damage):
    go()
    alone(lambda: DAMAGE[damage](folder / "checkpoint.h5"))
    with unchanged(folder), pytest.raises(ParbecError, match=r"every checkpoint in .* is damaged"):
        go()


@pytest.mark.parametrize("number", [signal.SIGUSR1, signal.SIGTERM, signal.SIGINT])
def test_a_signal_to_one_rank_stops_all(go, monkeypatch, number):
    row, handler = ObservablesWriter.__call__, signal.getsignal(number)

    def row_then_signal(self, *arguments):
        row(self, *arguments)
        if len(self.series) == 2 and COMM.rank == COMM.size - 1:
            signal.raise_signal(number)

    monkeypatch.setattr(ObservablesWriter, "__call__", row_then_signal)
    with pytest.raises(Stopped, match=rf"t = 0\.03, because {number.name}"):
        go()
    assert signal.getsignal(number) == handler


def test_the_end_of_a_slurm_job_stops_the_run(go, monkeypatch):
    monkeypatch.setenv("SLURM_JOB_END_TIME", str(int(time.time())))
    with pytest.raises(Stopped, match="SLURM job is about to end"):
        go()
    monkeypatch.setenv("SLURM_JOB_END_TIME", str(int(time.time()) + 3600))
    go()


def test_a_nan_stops_the_run_and_keeps_the_output(go, folder):
    with np.errstate(all="ignore"), pytest.raises(ParbecError, match="finite") as failure:
        go("model.potential=where(abs(t - 0.05) < 0.004, sqrt(-1), 0)")
    assert failure.value.exit_status == 1 and "finite" in log(folder)
    assert times(folder) == ([0, 0.02, 0.04], [0, 0.04])
    with h5py.File(folder / "observables.h5") as file:
        np.testing.assert_allclose(file["mass"], [1, 1, 1])


def test_a_full_disk_gives_a_clear_error_and_the_checkpoint_survives(go, folder, shared_tmp):
    go("dynamics.until=0.04")
    saved = (folder / "checkpoint.h5").read_bytes()
    with files_limited_to(10_000), pytest.raises(ParbecError, match="free some space") as failure:
        go()
    assert failure.value.exit_status == 1
    assert (folder / "checkpoint.h5").read_bytes() == saved and not list(folder.rglob("*.part"))
    assert difference(go(), go(output=shared_tmp / "unbroken")) < 1e-12


def test_overwrite_removes_only_parbecs_own_files(go, folder):
    go()
    mine = [folder / "notes.txt", folder / "snapshots" / "psi_best.h5", folder / "mine.h5.part"]
    alone(lambda: [path.write_text("mine") for path in mine])
    go("model.kappa=1", "dynamics.until=0.01", overwrite=True)
    assert times(folder) == ([0, 0.01], [0, 0.01]) and not (folder / "checkpoint.previous.h5").exists()
    assert [path.read_text() for path in mine] == ["mine"] * 3
    with unchanged(folder), pytest.raises(InputError, match=r"initial\.file: .* would replace"):
        go(f"initial.file={folder}/snapshots/psi_000001.h5", overwrite=True)


@pytest.mark.parametrize("name", ["case.toml", "observables.csv", "run.log", "checkpoint.h5"])
def test_a_users_file_with_one_of_our_names_is_never_replaced(go, folder, name):
    alone(lambda: (folder.mkdir(), (folder / name).write_text("mine")))
    with unchanged(folder), pytest.raises(InputError, match=f"{name}, which parbec did not write"):
        go(overwrite=True)


def test_a_run_without_a_checkpoint_starts_again_only_if_it_was_cut_off(go, folder):
    go()
    alone((folder / "checkpoint.h5").unlink)
    with unchanged(folder), pytest.raises(InputError, match="has ended and has no checkpoint"):
        go()
    alone((folder / "observables.h5").unlink)
    with unchanged(folder), pytest.raises(InputError, match=r"differs in model\.omega"):
        go("model.omega=0")
    assert times(go()) == ([0, 0.02, 0.04, 0.06], [0, 0.04, 0.06])


def test_a_folder_in_use_is_refused(go, folder):
    go("dynamics.until=0.01")
    with (folder / ".parbec.lock").open() as lock:
        alone(lambda: fcntl.flock(lock, fcntl.LOCK_EX))
        with unchanged(folder), pytest.raises(InputError, match="in use"):
            go(overwrite=True)
    go()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("model.kapa=1", "did you mean kappa"),
        ("grid.points=[30000,30000,30000]", r"grid\.points: .* of memory"),
        ("grid.ranks=[5,1]", r"grid\.ranks: .* multiply to"),
        ("initial.psi=0*x", r"initial\.psi: .* zero"),
        ("initial.psi=log(x)", r"initial\.psi: .* not finite"),
        ("initial.file=absent.h5", r"initial\.file: "),
    ],
)
def test_bad_input_touches_nothing(go, folder, change, message):
    with pytest.raises(InputError, match=message):
        go(change)
    assert not folder.exists()


def test_serial_h5py_writes_the_same_files_with_one_notice(go, folder, shared_tmp, monkeypatch):
    as_built = go(output=shared_tmp / "as built")
    monkeypatch.setattr(hdf5, "PARALLEL", False)
    assert difference(go(), as_built) < 1e-13
    assert log(folder).count("h5py was built without MPI") == (COMM.size > 1)


def test_version_1_files_still_open_resume_and_seed_a_run(folder, shared_tmp):
    alone(lambda: (folder.mkdir(), shutil.copy(VERSION_1 / "checkpoint.h5", folder)))
    case, longer = VERSION_1 / "case.toml", ["dynamics.until=0.06"]
    run(case, output=folder, overrides=longer, quiet=True)
    fresh = open_run(run(case, output=shared_tmp / "fresh", overrides=longer, quiet=True))
    assert "Resuming from t = 0.04" in on_root(COMM, lambda: log(folder))
    for name, column in open_run(folder).observables.items():
        np.testing.assert_allclose(column, fresh.observables[name], atol=1e-11)

    source = [f"initial.file={VERSION_1 / 'psi_000001.h5'}", "dynamics.until=0.01", "dynamics.shift=[0,0,0]"]
    seeded = open_run(run(case, output=shared_tmp / "seeded", overrides=source, quiet=True))
    stored, old = fresh.snapshots[1].psi(), Snapshot(VERSION_1 / "psi_000001.h5")
    assert (old.t, old.frame, old.angle) == (0.04, "eulerian", pytest.approx(0.02))
    np.testing.assert_allclose(old.psi(), stored, atol=1e-11)
    np.testing.assert_allclose(
        seeded.snapshots[0].psi(),
        stored * np.linalg.norm(seeded.snapshots[0].psi()) / np.linalg.norm(stored),
        atol=1e-11,
    )


def test_a_checkpoint_from_a_later_format_is_refused(folder):
    def prepare():
        folder.mkdir()
        with h5py.File(shutil.copy(VERSION_1 / "checkpoint.h5", folder), "r+") as file:
            file.attrs["format_version"] = 99
        shutil.copy(VERSION_1 / "case.toml", folder)

    alone(prepare)
    with unchanged(folder), pytest.raises(InputError, match="has format_version 99"):
        run(VERSION_1 / "case.toml", output=folder, quiet=True)
