"""open_run, on folders whose every value is known."""

import tracemalloc

import h5py
import numpy as np
import pytest

from parbec import InputError, open_run
from tests.support.stored_runs import CORE, SCALES, centres, cloud, write_run, write_snapshot


def test_reads_what_was_stored(tmp_path):
    axes, columns = write_run(tmp_path, scales=SCALES, frame="lagrangian", angle=0.25)
    run = open_run(str(tmp_path))
    assert run.scales == SCALES and run.ground_state is None
    assert list(run.observables) == list(columns)
    np.testing.assert_equal(run.observables, columns)
    assert [snapshot.t for snapshot in run.snapshots] == [0, 0.5, 1]
    last = run.snapshots[-1]
    assert (last.frame, last.angle) == ("lagrangian", 0.25)
    np.testing.assert_equal(last.axes, tuple(axes))
    np.testing.assert_equal(last.psi(), 2 * cloud(axes))
    positions, charges = last.vortices()
    assert np.all(positions[:, :2] == CORE) and charges.tolist() == [1] * 10


@pytest.mark.parametrize("points", [(9, 6, 7), (14, 50, 60)])
@pytest.mark.parametrize("number", range(3))
def test_slices_and_column_densities_match_numpy(tmp_path, points, number):
    size = (7.0, 3.0, 2.2)
    axes, name = centres(points, size), "xyz"[number]
    psi = np.random.default_rng(1).normal(size=(*points, 2)) @ [1, 1j]
    write_snapshot(tmp_path / "ground_state.h5", axes, psi)
    snapshot = open_run(tmp_path).ground_state
    expected = np.sum(abs(psi) ** 2, axis=number) * size[number] / points[number]
    np.testing.assert_allclose(snapshot.column_density(name), expected, rtol=1e-13)
    np.testing.assert_equal(snapshot.slice(name), psi.take(points[number] // 2, number))
    for at in (-size[number] / 2, -0.83, 0.61, size[number] / 2):
        np.testing.assert_equal(snapshot.slice(name, at), psi.take(np.argmin(abs(axes[number] - at)), number))


def test_slices_and_column_densities_never_hold_the_field(tmp_path):
    axes = centres((160, 96, 64), (14, 10, 5))
    write_snapshot(tmp_path / "ground_state.h5", axes, psi := cloud(axes))
    tracemalloc.start()
    snapshot = open_run(tmp_path).ground_state
    for axis in "xyz":
        snapshot.slice(axis), snapshot.column_density(axis)
    in_pieces = tracemalloc.get_traced_memory()[1]
    snapshot.psi()
    whole = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert in_pieces < psi.nbytes / 15 and whole >= psi.nbytes


def test_a_csv_cut_at_any_byte_gives_its_whole_rows(tmp_path):
    text = "t,mass\n0.0,1.0\n0.125,0.9999e-1\n0.25,nan\n"
    for length in range(len(text) + 1):
        (tmp_path / "observables.csv").write_text(text[:length])
        rows = max(0, text[:length].count("\n") - 1)
        observables = open_run(tmp_path).observables
        np.testing.assert_equal(list(observables.get("mass", [])), [1.0, 0.09999, np.nan][:rows])


def test_the_live_csv_wins_and_the_hdf5_file_stands_in(tmp_path):
    write_run(tmp_path)
    with h5py.File(tmp_path / "observables.h5", "w") as file:
        file["t"], file.attrs["format_version"] = [0.0, 0.5], 1
    assert open_run(tmp_path).observables["t"].tolist() == [0, 0.5, 1]
    (tmp_path / "observables.csv").write_text("t,mass\n0,1\nspoilt\n")
    with pytest.raises(InputError, match=r"observables\.csv is not a table"):
        open_run(tmp_path)
    (tmp_path / "observables.csv").unlink()
    assert open_run(tmp_path).observables["t"].tolist() == [0, 0.5]


def test_snapshots_are_in_order_and_half_written_ones_are_left_out(tmp_path):
    axes, _ = write_run(tmp_path, points=(8, 6))
    for number in (1000000, 999999):
        write_snapshot(tmp_path / f"snapshots/psi_{number}.h5", axes, cloud(axes), t=number)
    for name in ("psi_000003.h5.partial", ".psi_000003.h5", "psi_copy.h5"):
        (tmp_path / "snapshots" / name).write_bytes(b"half")
    assert [snapshot.t for snapshot in open_run(tmp_path).snapshots] == [0, 0.5, 1, 999999, 1000000]


def test_a_damaged_snapshot_is_named_and_spoils_no_other(tmp_path):
    write_run(tmp_path)
    damaged = tmp_path / "snapshots/psi_000001.h5"
    damaged.write_bytes(damaged.read_bytes()[:3000])
    run = open_run(tmp_path)
    assert run.snapshots[2].t == 1
    with pytest.raises(InputError, match=r"psi_000001\.h5 is damaged"):
        run.snapshots[1].psi()


def test_a_newer_format_is_refused(tmp_path):
    write_run(tmp_path, format_version=99)
    with pytest.raises(InputError, match=r"format_version 99.*upgrade parbec"):
        open_run(tmp_path)


def test_bad_requests_say_what_to_do(tmp_path):
    write_run(tmp_path / "solid")
    write_run(tmp_path / "flat", points=(8, 6))
    solid, flat = (open_run(tmp_path / name).snapshots[0] for name in ("solid", "flat"))
    for request, message in [
        (lambda: open_run(tmp_path), "holds no run"),
        (lambda: open_run(tmp_path / "missing"), "is not a folder"),
        (lambda: solid.slice("w"), "axis: 'w' is not known"),
        (lambda: solid.slice("z", 2.6), "at: 2.6 is outside the box"),
        (lambda: solid.slice("z", np.nan), "at: must be a finite number"),
        (flat.column_density, r"2D field.*psi\(\)"),
    ]:
        with pytest.raises(InputError, match=message):
            request()


def test_reading_starts_neither_mpi_nor_matplotlib(tmp_path, mpirun):
    write_run(tmp_path)
    script = "import parbec, sys; parbec.open_run('.').snapshots[0].psi(); print(*sys.modules)"
    modules = mpirun("-c", script, check=True).stdout.split()
    assert "h5py" in modules and not {"mpi4py.MPI", "matplotlib", "numba"} & set(modules)
