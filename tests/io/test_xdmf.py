"""snapshots.xdmf of real runs, as VTK's XDMF reader (the one in ParaView) sees it."""

import json

import h5py
import numpy as np
import pytest

from parbec import open_run
from parbec.io.line_series import write_line_series
from parbec.io.xdmf import xdmf_text
from parbec.spectral.box import Mesh
from tests.support.stored_runs import centres, cloud, write_snapshot

# In a process of its own, since VTK brings its own HDF5 library.
READ_WITH_VTK = """
import json, sys
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkCommonExecutionModel import vtkStreamingDemandDrivenPipeline as Pipeline
from vtkmodules.vtkIOXdmf2 import vtkXdmfReader

reader = vtkXdmfReader()
reader.SetFileName(sys.argv[1])
reader.UpdateInformation()
steps = []
for t in reader.GetOutputInformation(0).Get(Pipeline.TIME_STEPS()):
    reader.UpdateTimeStep(t)
    data = reader.GetOutputDataObject(0)
    while data.IsA("vtkMultiBlockDataSet"):
        data = data.GetBlock(0)
    arrays = map(data.GetPointData().GetArray, range(data.GetPointData().GetNumberOfArrays()))
    step = {"t": t} | {array.GetName(): vtk_to_numpy(array).tolist() for array in arrays}
    if data.IsA("vtkImageData"):
        step |= {"points": data.GetDimensions(), "origin": data.GetOrigin(), "spacing": data.GetSpacing()}
    else:
        step["length"] = sum(data.GetCell(n).GetLength2() ** 0.5 for n in range(data.GetNumberOfCells()))
    steps.append(step | {"places": [data.GetPoint(n) for n in range(data.GetNumberOfPoints())]})
json.dump(steps, sys.stdout)
"""


@pytest.mark.parametrize(("dim", "ranks"), [(2, None), (2, 3), (3, 4)])
def test_vtk_sees_the_exact_field_at_each_point_and_time(tmp_path, parbec_cli, mpirun, dim, ranks):
    # A coherent state of the unit trap, displaced and kicked differently along each axis, keeps its shape.
    points, size = np.array([30, 27, 25][:dim]), np.array([15.0, 14.0, 13.5][:dim])
    start, kick = np.array([1.0, -0.5, 0.3][:dim]), np.array([0.2, 0.7, -0.4][:dim])
    exponent = " + ".join(f"1j*({k})*{u} - ({u} - ({a}))**2/2" for u, a, k in zip("xyz", start, kick, strict=False))
    (tmp_path / "case.toml").write_text(f"""
        [grid]
        points = {points.tolist()}
        size = {size.tolist()}
        {"ranks = [2, 2]" if ranks == 4 else ""}
        [initial]
        psi = "exp({exponent})"
        [dynamics]
        until = 0.5
        dt = 0.05
        order = 4
        [output]
        snapshots_every = 0.3
    """)
    parbec_cli("run", "case.toml", "--output", "first", ranks=ranks, check=True)
    moved = (tmp_path / "first").rename(tmp_path / "moved & <renamed>")
    steps = json.loads(mpirun("-c", READ_WITH_VTK, moved / "snapshots.xdmf", check=True).stdout)

    assert [step["t"] for step in steps] == [0, 0.3, 0.5]
    for step in steps:
        assert step["points"] == [*points, 1][:3]
        np.testing.assert_allclose(step["spacing"][:dim], size / points, rtol=1e-7)
        np.testing.assert_allclose(step["origin"], [*(size / points - size) / 2, 0][:3], rtol=1e-7)
        places, cosine, sine = np.array(step["places"])[:, :dim], np.cos(step["t"]), np.sin(step["t"])
        centre, momentum = start * cosine + kick * sine, kick * cosine - start * sine
        density = np.exp(-np.sum((places - centre) ** 2, axis=1)) / np.pi ** (dim / 2)
        np.testing.assert_allclose(step["density"], density, atol=1e-6)
        phase = places @ momentum + (start @ kick - centre @ momentum - dim * step["t"]) / 2
        assert abs(np.exp(1j * np.array(step["phase"])) - np.exp(1j * phase))[density > 1e-3].max() < 1e-4


def test_vtk_follows_a_grid_that_changes(tmp_path, mpirun):
    meshes = [Mesh((6, 5, 4), (3, 3, 2)), Mesh((10, 5, 8), (6, 3, 2)), Mesh((4, 7, 4), (1, 5, 2))]
    for number, mesh in enumerate(meshes):
        with h5py.File(tmp_path / f"{number}.h5", "w") as file:
            file["paraview/density"] = file["paraview/phase"] = abs(cloud(mesh.axes)).T.astype(np.float32)
    (tmp_path / "index.xdmf").write_text(xdmf_text([(f"{n}.h5", n, mesh) for n, mesh in enumerate(meshes)]))
    steps = json.loads(mpirun("-c", READ_WITH_VTK, "index.xdmf", check=True).stdout)
    for step, mesh in zip(steps, meshes, strict=True):
        assert step["points"] == list(mesh.points)
        np.testing.assert_allclose(step["places"][-1], [axis[-1] for axis in mesh.axes], rtol=1e-6)
        np.testing.assert_allclose(step["density"], abs(cloud(mesh.axes)).T.ravel(), rtol=1e-6)


def test_vtk_sees_vortex_lines_come_and_go_in_the_frame_of_their_snapshots(tmp_path, mpirun):
    axes = centres((20, 16, 10), (14, 10, 5))
    lines = [[(x, y, z) for z in axes[2][:count]] for x, y, count in [(1.0, 0.1, 10), (-2.0, 0.5, 4)]]
    for number, positions in enumerate([[], lines[0], lines[0] + lines[1], []]):
        path = tmp_path / f"snapshots/psi_00000{number}.h5"
        write_snapshot(path, axes, cloud(axes), positions, t=number, frame="lagrangian", angle=np.pi / 2)
    snapshots = open_run(tmp_path).snapshots
    assert not write_line_series(snapshots[:1], tmp_path / "none.xdmf") and not list(tmp_path.glob("none*"))
    assert write_line_series(snapshots, tmp_path / "lines.xdmf")
    result = mpirun("-c", READ_WITH_VTK, "lines.xdmf", check=True)
    steps = json.loads(result.stdout)
    assert [step["length"] for step in steps] == pytest.approx([0, 4.5, 6, 0]) and result.stderr == ""
    np.testing.assert_allclose(steps[1]["places"], [(-0.1, 1, z) for z in axes[2]], rtol=1e-6)
    assert steps[2]["line"] == [0] * 10 + [1] * 4
