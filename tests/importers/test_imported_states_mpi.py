"""States that other programs wrote, against the formula that they were made from."""

import logging
import warnings

import numpy as np
import pytest
from mpi4py import MPI

import parbec
from parbec import InputError, Model, initial_state, observables
from parbec.core import messages
from parbec.io.snapshot import write_snapshot
from tests.support import foreign
from tests.support.foreign import named, swapped, written

COMM = MPI.COMM_WORLD
NODES = np.arange(32) * 12 / 32 - 6


def vortex(*axes):
    x, y, *z = np.meshgrid(*axes, indexing="ij")
    return (x - 1 + 1j * y) * np.exp(-((x - 1) ** 2 + y**2 + sum((c - 0.3) ** 2 for c in z)) / 2)


def load(grid, path, **options):
    """The largest error of the state, and the warnings."""
    warned = []
    with messages.redirected(say=lambda line: None, warn=warned.append):
        psi = initial_state(grid, Model(), file=path, **options)
    exact = vortex(*grid.axes)
    exact /= np.sqrt(np.sum(abs(exact) ** 2) * grid.cell_volume)
    return COMM.allreduce(np.abs(psi.values - exact[grid.block]).max(), MPI.MAX), " ".join(COMM.bcast(warned))


@pytest.mark.parametrize("form", foreign.WRITERS)
def test_every_form_gives_the_same_state(make_grid, shared_tmp, form):
    cube = make_grid((7, 7, 7), (8, 8, 8))
    error, warned = load(cube, written(shared_tmp / "a", foreign.WRITERS[form], vortex(*cube.axes), cube.axes))
    assert error < 1e-12 and not warned
    wider = [np.linspace(-7, 8, 36), np.linspace(-7, 7, 33)]
    path = written(shared_tmp / "b", foreign.WRITERS[form], vortex(*wider), wider)
    error, warned = load(make_grid((13, 10), (12, 12)), path)
    assert error < 1e-9


@pytest.mark.parametrize("write", [foreign.matlab_5, foreign.matlab_73])
def test_the_order_of_matlabs_axes(make_grid, shared_tmp, write):
    square, oblong = make_grid((9, 9, 6), (8, 8, 6)), make_grid((9, 7), (8, 8))
    path = written(shared_tmp / "a.mat", write, {"psi": vortex(*square.axes), **named(square.axes)})
    error, warned = load(square, path)
    assert error < 1e-14 and 'give "yxz" if it was made with meshgrid' in warned
    path = written(shared_tmp / "b.mat", write, {"Phi": swapped(vortex(*square.axes)), **named(square.axes)})
    assert load(square, path, file_axes="yxz") == (pytest.approx(0, abs=1e-14), "")
    path = written(shared_tmp / "c.mat", write, {"psi": swapped(vortex(*oblong.axes))})
    assert load(oblong, path) == (pytest.approx(0, abs=1e-14), "")


PSI, AXES = vortex(NODES, NODES), named([NODES, NODES])


@pytest.mark.parametrize(
    ("arrays", "complaint", "options"),
    [
        ({"psi": PSI, "x": NODES * 1e-6, "y": NODES * 1e-6}, "x = -6e-06 to .*file_unit", {"file_unit": 1e6}),
        ({"a": PSI, "b": PSI.T, **AXES}, "several.*file_dataset", {"file_dataset": "a"}),
        ({"p": PSI.real, "q": PSI.imag, **AXES}, "several", {"file_dataset": ["p", "q"]}),
        ({"psi": np.array([PSI.T, PSI.T, PSI]), **AXES}, "series of 3.*file_index", {"file_index": -1}),
        ({"psi": PSI}, "file_size", {"file_size": (12, 12), "file_grid": "fft"}),
    ],
)
def test_an_ambiguous_file_names_the_key_that_settles_it(make_grid, shared_tmp, arrays, complaint, options):
    grid, path = make_grid((24, 21), (11, 11)), written(shared_tmp / "a.h5", foreign.hdf5, arrays)
    with pytest.raises(InputError, match=complaint):
        load(grid, path)
    assert load(grid, path, **options) == (pytest.approx(0, abs=2e-5), "")


def test_what_was_assumed_is_logged_and_a_cut_state_is_pointed_out(make_grid, shared_tmp, caplog):
    grid = make_grid((32, 32), (12, 12))
    with caplog.at_level(logging.INFO, "parbec"):
        initial_state(grid, Model(), file=written(shared_tmp / "a.npy", np.save, PSI))
    (line,) = COMM.bcast(caplog.messages)
    assert "order x, y (assumed" in line and "cell centres" in line and "x = -5.8125 to 5.8125" in line
    cornered = written(shared_tmp / "b.h5", foreign.hdf5, {"psi": PSI, "x": NODES + 6, "y": NODES + 6})
    assert "not centred on the origin" in load(grid, cornered)[1]


def test_bare_text(make_grid, shared_tmp):
    grid = make_grid((9, 7), (8, 8))
    field = vortex(*grid.axes)
    assert load(grid, written(shared_tmp / "a.txt", np.savetxt, field)) == (pytest.approx(0, abs=1e-14), "")
    path = written(shared_tmp / "b.txt", np.savetxt, np.c_[field.real.ravel("F"), field.imag.ravel("F")])
    assert "Fortran" in load(grid, path)[1]
    assert load(grid, path, file_axes="yx") == (pytest.approx(0, abs=1e-14), "")


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda rows: rows[:-1], "1023 rows.*32 x 32"),
        (lambda rows: [*rows[:70], rows[0], *rows[71:]], "some points twice"),
        (lambda rows: [*rows[:70], "1 2 oops 4", *rows[71:]], "line 71, '1 2 oops 4'"),
        (lambda rows: ["1 2 NA 4", *rows[1:]], "line 1, '1 2 NA 4'"),
        (lambda rows: [*rows[:-1], "1 2 (3) 4"], "line 1024"),
        (lambda rows: ["nan 2 3 4", *rows[1:]], "line 1, .*finite"),
        (lambda rows: ["x y re im note", *rows], "header names 5 columns"),
    ],
)
def test_broken_columns_are_refused(make_grid, shared_tmp, edit, message):
    path = written(
        shared_tmp / "a", foreign.columns, PSI, [NODES] * 2, edit=lambda text: "\n".join(edit(text.splitlines()))
    )
    with pytest.raises(InputError, match=message):
        load(make_grid((9, 7), (8, 8)), path)


def test_lost_atoms_are_named_or_kept(make_grid, make_state, shared_tmp):
    grid = make_grid((13, 10), (8, 7))
    depleted = make_state(grid)
    depleted.values *= 0.9
    write_snapshot(shared_tmp / "psi.h5", depleted, "eulerian", {})
    assert "81% of the full norm" in load(grid, shared_tmp / "psi.h5")[1]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for keep, mass in ((True, 0.81), (False, 1)):
            psi = initial_state(grid, Model(), file=shared_tmp / "psi.h5", keep_mass=keep, vortices=[[1, 0]], noise=0.1)
            assert observables(psi, Model())["mass"] == pytest.approx(mass, abs=1e-13)


LABORATORY = """\
atoms = {species = "87Rb", number = 1000, moment_bohr_magnetons = 0, length_unit_um = 0.8}
grid = {points = [32, 32], size_um = [12, 12]}
model = {trap_hz = [116, 116], transverse_hz = 1000, scattering_length_a0 = 0, potential_file = "tilt.npz"}
initial = {file = "state.h5"}
output = {observables_every_ms = 0.02}
dynamics = {until_ms = 0.02, dt_ms = 0.01, model = {absorption_per_s = 5000}}
"""


def test_a_laboratory_case_with_files_from_start_to_second_stage(shared_tmp):
    def run(name, *overrides):
        folder = parbec.run(shared_tmp / "case.toml", output=shared_tmp / name, overrides=overrides, quiet=True)
        return parbec.open_run(folder).observables, (folder / "run.log").read_text()

    written(shared_tmp / "case.toml", lambda path: path.write_text(LABORATORY))
    written(shared_tmp / "state.h5", foreign.hdf5, {"psi": PSI, **AXES})
    coarse = np.linspace(-6, 6, 9)
    tilt = {"V": 50 * coarse[:, None] + 0 * coarse, "x": coarse, "y": coarse}
    written(shared_tmp / "tilt.npz", foreign.npz, tilt)
    rows, _ = run("first")
    assert rows["center_x_um"][0] == pytest.approx(1, abs=1e-8)
    assert rows["energy_potential"][0] * rows["energy_hz"][0] / rows["energy"][0] == pytest.approx(50, abs=1e-6)
    assert rows["atoms"][-1] == pytest.approx(1000 * np.exp(-0.1), rel=1e-10)

    second = [f"initial.file={shared_tmp}/first/snapshots/psi_000001.h5", "dynamics.imprint=exp(1j*x)"]
    assert "holds 904.837 atoms, 90.48% of atoms.number" in run("restored", *second)[1]
    kept, _ = run("kept", *second, "initial.keep_mass=true", "atoms.number=2000", "dynamics.noise=0.3")
    assert kept["atoms"][0] == pytest.approx(rows["atoms"][-1], rel=1e-12)
    assert kept["energy_kinetic"][0] > rows["energy_kinetic"][-1] + 0.8**2 / 2 + 0.05

    written(shared_tmp / "state.h5", lambda path: path.unlink())
    assert len(run("first", "dynamics.until_ms=0.04")[0]["t"]) == 3
    written(shared_tmp / "state.h5", foreign.hdf5, {"psi": PSI.T, **AXES})
    with pytest.raises(InputError, match=r"differs in the contents of initial\.file"):
        run("first", "dynamics.until_ms=0.06")
