"""snapshots.xdmf of real runs, as VTK's XDMF reader (the one in ParaView) sees it."""

import json

import numpy as np
import pytest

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
    image = reader.GetOutputDataObject(0)
    step = {name: vtk_to_numpy(image.GetPointData().GetArray(name)).tolist() for name in ("density", "phase")}
    step |= {"t": t, "points": image.GetDimensions(), "origin": image.GetOrigin(), "spacing": image.GetSpacing()}
    steps.append(step | {"places": [image.GetPoint(n) for n in range(image.GetNumberOfPoints())]})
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
