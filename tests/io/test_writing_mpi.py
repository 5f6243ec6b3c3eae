"""Files written by several ranks, read back with plain h5py."""

import ctypes
import errno
import fcntl
import tracemalloc
from types import SimpleNamespace

import h5py
import numpy as np
import pytest
from mpi4py import MPI

from parbec.io import files, hdf5
from parbec.io.checksum import checksum
from parbec.io.run_folder import RunFolder
from parbec.io.snapshot import write_snapshot
from parbec.io.time_series import Series
from parbec.physics.wavefunction import Wavefunction
from tools.faults import files_limited_to

COMM = MPI.COMM_WORLD


def noise(shape):
    return np.random.default_rng(7).normal(size=(*shape, 2)) @ [1, 1j]


@pytest.mark.parametrize("points", [(11, 7, 5), (4, 9, 12), (9, 13)])
@pytest.mark.parametrize("way", ["as built", "serial h5py", "colon: in the path"])
def test_snapshot_holds_the_whole_field(make_grid, shared_tmp, monkeypatch, points, way):
    monkeypatch.setattr(hdf5, "POINTS_A_WRITE", 40)  # several rounds, in some of which a rank has nothing
    monkeypatch.setattr(hdf5, "PARALLEL", hdf5.PARALLEL and way != "serial h5py")
    grid, field = make_grid(points, [3.0] * len(points)), noise(points)
    psi = Wavefunction(grid)
    psi.values[...], psi.t, psi.angle = field[grid.block], 0.25, 0.1
    write_snapshot(shared_tmp / f"{way}.h5", psi, "lagrangian", {"scale_atoms": 5.0})

    with h5py.File(shared_tmp / f"{way}.h5") as file:
        expected = {"format_version": 1, "t": 0.25, "frame": "lagrangian", "angle": 0.1, "scale_atoms": 5.0}
        assert dict(file.attrs) == expected
        np.testing.assert_array_equal(file["psi"], field, strict=True)
        np.testing.assert_allclose(file["y"], (np.arange(points[1]) + 0.5) * 3 / points[1] - 1.5, atol=1e-15)
        np.testing.assert_allclose(file["paraview/density"], abs(field.T) ** 2, rtol=1e-6)
        np.testing.assert_allclose(file["paraview/phase"], np.angle(field.T), rtol=1e-6)
        assert file["vortex_positions"].shape == (len(file["vortex_charges"]), len(points))
    assert [path.name for path in shared_tmp.iterdir()] == [f"{way}.h5"]


def test_a_turned_field_survives_the_move_for_paraview(make_grid, shared_tmp, whole):
    """Both pass through the same scratch memory."""
    grid = make_grid((11, 9, 6), (3, 3, 3))
    psi = Wavefunction(grid)
    psi.values[...], psi.angle = noise(grid.points)[grid.block], np.pi
    write_snapshot(shared_tmp / "turned.h5", psi, "eulerian", {})
    expected = noise(grid.points)[::-1, ::-1]
    with h5py.File(shared_tmp / "turned.h5") as file:
        np.testing.assert_allclose(file["psi"], expected, atol=1e-13)
        np.testing.assert_allclose(file["paraview/density"], abs(expected.T) ** 2, rtol=1e-6)
    np.testing.assert_array_equal(whole(grid, psi.values), noise(grid.points))


def test_thin_blocks_are_written_in_small_pieces_of_whole_lines(make_grid, shared_tmp, monkeypatch):
    monkeypatch.setattr(hdf5, "POINTS_A_WRITE", 4096)
    grid, write_piece, writes = make_grid((4, 256, 256), (3, 3, 3)), hdf5._write_piece, []
    psi = Wavefunction(grid)
    psi.values[...] = 1

    def spy(dataset, data, piece, *transfer):
        tracemalloc.start()
        write_piece(dataset, data, piece, *transfer)
        writes.append((data.values[piece].shape, dataset.shape[-1], tracemalloc.get_traced_memory()[1]))
        tracemalloc.stop()

    monkeypatch.setattr(hdf5, "_write_piece", spy)
    write_snapshot(shared_tmp / "thin.h5", psi, "lagrangian", {})
    assert writes and all(shape[-1] in (0, line) and memory < 64 * 4096 for shape, line, memory in writes)


@pytest.mark.parametrize("rows", [1, 7])
def test_series_keeps_every_bit_even_with_fewer_rows_than_ranks(shared_tmp, rows):
    series = Series()
    for index in range(rows):
        series.append({"t": index / 3, "energy": 1e-300 * np.pi, "vortices": index})
    series.write_hdf5(COMM, shared_tmp / "series.h5", {})
    header, *lines = series.csv().splitlines()
    with h5py.File(shared_tmp / "series.h5") as file:
        assert list(file) == header.split(",") == ["t", "energy", "vortices"]
        np.testing.assert_array_equal(file["vortices"], np.arange(rows), strict=True)
        assert list(file["t"]) == [float(line.split(",")[0]) for line in lines] == [i / 3 for i in range(rows)]
    assert lines[-1].split(",")[1:] == [repr(1e-300 * np.pi), str(rows - 1)]


def test_checksum_is_its_definition_on_any_number_of_ranks(make_grid):
    grid, field = make_grid((7, 5, 6), (1, 1, 1)), noise((7, 5, 6))
    expected = 0
    for place, word in enumerate(field.view(np.uint64).ravel().tolist()):
        word = (word + place * 0x9E3779B97F4A7C15) % 2**64
        word = (word ^ word >> 30) * 0xBF58476D1CE4E5B9 % 2**64
        word = (word ^ word >> 27) * 0x94D049BB133111EB % 2**64
        expected += word ^ word >> 31
    assert checksum(grid, field[grid.block].copy()) == expected % 2**64
    assert checksum(grid, field[::-1][grid.block].copy()) != expected % 2**64


@pytest.mark.parametrize("room", [1000, 100_000])
def test_running_out_of_room_fails_on_all_ranks_and_keeps_the_old_file(make_grid, shared_tmp, room):
    grid, path = make_grid((24, 24, 24), (1, 1, 1)), shared_tmp / "field.h5"
    datasets = {"psi": hdf5.Distributed(grid.points, grid.block, np.ones(grid.local_shape, complex))}
    hdf5.write_file(COMM, path, {"t": 1}, datasets)
    before = path.read_bytes()
    with files_limited_to(room), pytest.raises(files.WriteError, match=r"field\.h5 .* free some space"):
        hdf5.write_file(COMM, path, {"t": 2}, datasets, keep_as=shared_tmp / "previous.h5")
    COMM.Barrier()
    assert list(shared_tmp.iterdir()) == [path] and path.read_bytes() == before


def test_space_is_reserved_where_it_can_be_and_never_by_writing(tmp_path, monkeypatch):
    def refuse(*_):
        ctypes.set_errno(errno.EOPNOTSUPP)
        return -1

    with (tmp_path / "reserved").open("wb") as file:
        files.reserve(file, 10**6)
    monkeypatch.setattr(files, "_LIBC", SimpleNamespace(fallocate=refuse))
    with (tmp_path / "untouched").open("wb") as file:
        files.reserve(file, 10**6)
    assert 512 * (tmp_path / "reserved").stat().st_blocks >= 10**6 and (tmp_path / "untouched").stat().st_size == 0


@pytest.mark.parametrize("code", [524, errno.ENOLCK, errno.ENOSYS])
def test_a_file_system_without_locks_is_used_without(tmp_path, monkeypatch, code):
    def refuse(*_):
        raise OSError(code, "no locks")

    monkeypatch.setattr(fcntl, "flock", refuse)
    folder = RunFolder(tmp_path)
    folder.lock(create=True)
    folder.unlock()
    assert not folder.can_lock


def test_a_row_that_does_not_fit_is_not_half_written(tmp_path):
    path = tmp_path / "rows.csv"
    files.append_text(path, "t\n")
    with files_limited_to(6), pytest.raises(files.WriteError):
        files.append_text(path, "0.123456\n")
    assert path.read_text() == "t\n"


def test_the_faulty_mpi_io_of_old_open_mpi_is_not_loaded(make_grid, shared_tmp):
    write_snapshot(shared_tmp / "psi.h5", Wavefunction(make_grid((8, 9), (1, 1))), "lagrangian", {})
    vendor, version = MPI.get_vendor()
    faulty = vendor == "Open MPI" and (version < (4, 1, 7) or (5, 0, 0) <= version < (5, 0, 6))
    with open("/proc/self/maps") as maps:
        assert not (faulty and "mca_io_ompio" in maps.read())
