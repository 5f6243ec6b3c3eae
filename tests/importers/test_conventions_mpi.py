"""What a foreign file says about itself is used or pointed out. The states are known formulas."""

import h5py
import numpy as np
import pytest

import parbec
from parbec import Component, InputError, Model, initial_state
from parbec.core import messages
from tests.importers.test_imported_states_mpi import AXES, COMM, NODES, PSI, load, vortex
from tests.support import foreign
from tests.support.foreign import named, swapped, written

EXACT = (pytest.approx(0, abs=1e-9), "")
NORMALISED = PSI / np.sqrt(np.pi)
CLOUD = np.exp(-(NODES[:, None] ** 2 + NODES**2) / 2) / np.sqrt(np.pi)


@pytest.fixture
def grid(make_grid):
    return make_grid((32, 32), (12, 12))


def close(grid, path, **options):
    """As `load`, but an error from cutting the state off at the edge of the box counts as none."""
    error, warned = load(grid, path, **options)
    return error * (error > 1e-4), warned


@pytest.mark.parametrize("norms", [(0.1, 0.85, 0.05), (0.0, 0.7, 0.1)])
def test_components_keep_the_norms_of_their_own_fields(grid, shared_tmp, norms):
    names, model = ("plus", "zero", "minus"), Model(spin=1, beta=1)
    fields = {f"f_{name}": np.sqrt(norm) * CLOUD for name, norm in zip(names, norms, strict=True)}
    path = written(shared_tmp / "a.h5", foreign.hdf5, fields)
    own, said = {name: {"file_dataset": f"f_{name}"} for name in names}, []
    with messages.redirected(say=said.append, warn=pytest.fail):
        kept = initial_state(grid, model, file=path, keep_mass=True, components=own)
        scaled = initial_state(grid, model, file=path, components=own)
    assert kept.masses() == pytest.approx(norms) and scaled.masses() == pytest.approx(np.divide(norms, sum(norms)))
    assert f"a norm of {norms[1]}, kept" in " ".join(COMM.bcast(said))


def test_a_field_that_all_components_read_is_divided(grid, shared_tmp):
    model = Model(components={"a": Component(share=0.25), "b": Component()})
    path = written(shared_tmp / "a.h5", foreign.hdf5, {"psi": np.sqrt(0.8) * CLOUD})
    assert initial_state(grid, model, file=path, keep_mass=True).masses() == pytest.approx([0.2, 0.6])
    only_a = initial_state(grid, model, keep_mass=True, components={"a": {"file": path}})
    assert only_a.masses() == pytest.approx([0.8, 0.75])


def test_a_component_in_a_case_describes_the_shared_file(shared_tmp):
    path = written(shared_tmp / "a.npz", foreign.npz, {"p": PSI, "q": PSI.T, **named([NODES * 1e-6] * 2)})
    case = {
        "atoms": {"species": "87Rb", "moment_bohr_magnetons": 0, "length_unit_um": 0.8},
        "grid": {"points": [32, 32], "size_um": [12, 12]},
        "model": {"trap_hz": [116, 116], "transverse_hz": 1000, "scattering_length_a0": 0},
        "initial": {"file": path},
        "components": {c: {"number": 500, "file_dataset": d, "file_unit_um": 1e6} for c, d in ("ap", "bq")},
        "dynamics": {"until_ms": 0.01, "dt_ms": 0.01},
    }
    rows = parbec.open_run(parbec.run(case, output=shared_tmp / "run", quiet=True)).observables
    assert [rows[f"{name}_center_x"][0] * 0.8 for name in "ab"] == pytest.approx([1, 0], abs=1e-6)
    with pytest.raises(InputError, match=r"components\.a\.file_dataset: describes a file, but none is given"):
        parbec.run(case | {"initial": {}}, output=shared_tmp / "none", quiet=True)


def density(field):
    return abs(field) ** 2


@pytest.mark.parametrize(
    ("field", "parts", "words"),
    [
        (NORMALISED, (density, np.angle), ["density", "phase"]),
        (30 * PSI, (density, lambda field: np.angle(field) % (2 * np.pi)), ["density", "phase"]),
        (NORMALISED, (abs, np.angle), ["amplitude", "phase"]),
    ],
)
def test_unnamed_polar_columns(grid, shared_tmp, field, parts, words):
    path = written(shared_tmp / "a", foreign.columns, field, [NODES] * 2, parts=parts)
    error, warned = close(grid, path)
    assert not error and f'confirm that with file_dataset = ["{words[0]}", "phase"]' in warned
    assert close(grid, path, file_dataset=words) == EXACT


@pytest.mark.parametrize(
    ("values", "complaint", "dataset"),
    [(CLOUD, "", "psi"), (CLOUD**2, "taken as the density", None), (7 * CLOUD**2, "taken as psi", "density")],
)
def test_one_unnamed_column(grid, shared_tmp, values, complaint, dataset):
    path, warned = written(shared_tmp / "a", foreign.columns, values, [NODES] * 2, parts=[np.real]), []
    with messages.redirected(say=lambda line: None, warn=warned.append):
        initial_state(grid, Model(), file=path)
        psi = initial_state(grid, Model(), file=path, file_dataset=dataset)
    assert parbec.observables(psi, Model())["width_x"] == pytest.approx(0.5**0.5)
    warned = " ".join(COMM.bcast(warned))
    assert complaint in warned and bool(complaint) == bool(warned)


def julia(path, field, axes, mark):
    with h5py.File(path, "w", userblock_size=512) as file:
        file.update({"psi": field.T.copy().view([("re", float), ("im", float)]), **named(axes)})
    with path.open("r+b") as file:
        file.write(mark)


@pytest.mark.parametrize("mark", [b"Julia data file (HDF5), version 0.2.0", b"HDF5-based Julia Data Format"])
def test_julia_stores_its_axes_in_reverse(make_grid, shared_tmp, mark):
    cube = make_grid((7, 7, 7), (8, 8, 8))
    path = written(shared_tmp / "a.jld2", julia, vortex(*cube.axes), cube.axes, mark)
    assert load(cube, path) == EXACT and load(cube, path, file_axes="zyx") == EXACT


def with_scales(path, field, axes):
    with h5py.File(path, "w") as file:
        file.update({"psi": field, **axes})
        for dimension, name in zip(file["psi"].dims, axes, strict=True):
            file[name].make_scale(name)
            dimension.attach_scale(file[name])


@pytest.mark.parametrize(("names", "other"), [(("kx", "y"), "kx"), (("z", "r"), "r")])
def test_other_axes_are_named(grid, shared_tmp, names, other):
    axes = [NODES, np.linspace(-7, 7, 33)]
    scaled = written(shared_tmp / "a.h5", with_scales, vortex(*axes), named(axes, names))
    text = written(shared_tmp / "b", foreign.columns, vortex(*axes), axes, header=" ".join([*names, "re", "im"]))
    for path in (scaled, text):
        with pytest.raises(InputError, match=f"{other} is not a Cartesian position.*file_axes"):
            load(grid, path)
        assert close(grid, path, file_axes="xy") == EXACT
    plain = written(shared_tmp / "c.npz", foreign.npz, {"psi": PSI, **named([NODES] * 2, names)})
    assert "has the axis" in load(grid, plain)[1]


def test_a_stated_spacing_is_used(make_grid, shared_tmp):
    grid, nodes = make_grid((20, 18), (14, 14)), [(np.arange(n) - n // 2) * d for n, d in ((40, 0.4), (44, 0.35))]
    stated = {"grid/nx": 40, "grid/ny": 44, "grid/dx": 0.4, "grid/dy": 0.35}
    path = written(shared_tmp / "pygpe.h5", foreign.hdf5, {"wavefunction": vortex(*nodes)[..., None], **stated})
    assert load(grid, path)[0] < 1e-4
    for write in (foreign.npz, foreign.matlab_5, foreign.matlab_73, foreign.hdf5):
        path = written(shared_tmp / write.__name__, write, {"psi": vortex(*nodes), "dx": 0.4, "dy": 0.35})
        assert "dx = 0.4" in load(grid, path)[1]
        assert close(make_grid((32, 32), (12, 12)), path, file_grid="fft", file_axes="xy") == EXACT
    path = written(shared_tmp / "a.npz", foreign.npz, {"psi": vortex(*grid.axes), "Lx": 20, "Ly": 20})
    assert "states the lengths [20.0, 20.0]" in load(grid, path)[1]


def cells_73(path, cells, coordinates):
    foreign.matlab_73(path, {f"#refs#/{n}": cell for n, cell in enumerate(cells)} | coordinates)
    with h5py.File(path, "r+") as file:
        file["Phi"] = np.array([[file[f"#refs#/{n}"].ref for n in range(len(cells))]], h5py.ref_dtype)
        file["Phi"].attrs["MATLAB_class"] = np.bytes_("cell")


def cells_5(path, cells, coordinates):
    array = np.empty((len(cells), 1), object)
    array[:, 0] = cells
    foreign.matlab_5(path, {"Phi": array, "Geometry2D": coordinates})


@pytest.mark.parametrize("write", [cells_5, cells_73])
def test_a_cell_array_is_a_series(grid, shared_tmp, write):
    path = written(shared_tmp / "a.mat", write, [CLOUD, swapped(PSI)], named(np.meshgrid(*AXES.values()), "XY"))
    with pytest.raises(InputError, match=r"series of 2.*file_index"):
        load(grid, path)
    assert close(grid, path, file_index=1) == EXACT


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("# vtk DataFile Version 3.0\nDIMENSIONS 2 2 1\n1\n", "a VTK file.*numpy.savez"),
        ('<?xml version="1.0"?>\n<VTKFile type="ImageData">', "a VTK file"),
        ('<?xml version="1.0"?>\n<simulation><XSIL><Stream>\ncloud.h5\n</Stream>', r"XSIL.*give \S*/cloud\.h5"),
        ("<Xdmf><DataItem>psi_0.h5:/psi</DataItem>", r"XDMF.*give \S*/psi_0\.h5 "),
    ],
)
def test_an_unsupported_format_is_named(grid, shared_tmp, text, message):
    with pytest.raises(InputError, match=message):
        load(grid, written(shared_tmp / "a", lambda path: path.write_text(text)))
