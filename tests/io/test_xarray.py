"""What xarray sees: in the files themselves, and through to_xarray."""

import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray

from parbec import ParbecError, open_run
from parbec.io.metadata import column_labels
from tests.support.stored_runs import SCALES, cloud, write_mixture, write_run

CASE = """
atoms = { species = "87Rb", number = 1000, length_unit_um = 2 }
grid = { points = [20, 18, 12], size_um = [14, 13, 10] }
model = { trap_hz = [40, 45, 60], scattering_length_a0 = 10 }
initial = { vortices_um = [[0.3, 0.1]] }
dynamics = { until_ms = 0.2, dt_ms = 0.1 }
output = { count_vortices = true }
"""


def test_both_engines_open_a_run_s_files_with_coordinates_and_units(tmp_path, parbec_cli):
    (tmp_path / "case.toml").write_text(CASE)
    parbec_cli("run", "case.toml", ranks=2, check=True)
    run = open_run(tmp_path / "case")
    last = run.snapshots[-1]
    for options in ({"engine": "h5netcdf"}, {"engine": "netcdf4", "auto_complex": True}):
        with xarray.open_dataset(last.path, **options) as field:
            assert field.psi.dims == ("x", "y", "z") and np.array_equal(field.psi, last.psi())
            xarray.testing.assert_equal(field.psi, last.to_xarray().psi.reset_coords(drop=True))
            assert field.y.units == "2 um" and field.vortex_positions.dims == ("vortex", "axis")
            atoms = float((abs(field.psi) ** 2).sum()) * float(field.psi.units.split()[0]) ** 2 * 14 * 13 * 10
            assert atoms / field.psi.size == pytest.approx(1000)
        with xarray.open_dataset(run.folder / "observables.h5", **options) as rows:
            xarray.testing.assert_equal(rows, run.to_xarray().reset_coords())
            for name, twin in {"t": "t_ms", "mu": "mu_hz", "vortex_length": "vortex_length_um"}.items():
                factor, unit = rows[name].units.split()
                assert unit == rows[twin].units and float(factor) * rows[name].data == pytest.approx(rows[twin].data)
    names = list(run.observables)
    assert names.index("vortex_length") > names.index("dipolar_energy")
    assert run.observables["vortex_length"][-1] == pytest.approx(np.ptp(last.vortex_lines()[0][:, 2]), rel=1e-3)


def test_a_file_of_version_1_is_labelled_too(tmp_path):
    shutil.copy(Path(__file__).parents[1] / "data/version_1/psi_000001.h5", tmp_path / "ground_state.h5")
    state = open_run(tmp_path).ground_state
    field = state.to_xarray()
    assert np.array_equal(field.psi.sel(z=0.4, method="nearest"), state.slice("z", 0.4))
    assert (field.t, field.frame, field.x.units) == (0.04, "eulerian", "1") and state.vortex_lines() == []
    assert not open_run(tmp_path).to_xarray().variables


def test_components_are_an_axis_and_laboratory_coordinates_stand_beside_the_others(tmp_path):
    axes, columns = write_run(tmp_path, points=(8, 6), scales=SCALES)
    scales = {f"scale_{name}": value for name, value in SCALES.items()}
    write_mixture(tmp_path / "ground_state.h5", axes, {"a": cloud(axes), "b": 2j * cloud(axes)}, **scales)
    run = open_run(tmp_path)
    field = run.ground_state.to_xarray()
    assert np.array_equal(field.psi.sel(component="b"), 2j * cloud(axes)) and np.array_equal(field.y_um, axes[1] / 2)
    assert run.ground_state["b"].to_xarray().psi.dims == ("x", "y")
    assert run.to_xarray().mu.sel(t=0.5) == columns["mu"][1] and run.to_xarray().scale_atoms == 1000


def test_a_column_s_unit_does_not_depend_on_the_name_of_its_component_or_term():
    expected = {"um_lz": "hbar", "um_mass": "1", "um_center_x": "0.5 um", "um_center_y_um": "um", "energy_lz": "40 Hz"}
    expected |= {"peak_density": "4000 um^-2", "superfluid_fraction_x": "1", "energy_hz": "Hz", "my_width_x": "1"}
    labels = column_labels(dict.fromkeys(expected, np.zeros(2)), SCALES)
    assert {name: label.units for name, label in labels.items()} == expected


def test_without_xarray_the_message_says_how_to_get_it(tmp_path, monkeypatch):
    write_run(tmp_path)
    monkeypatch.setitem(sys.modules, "xarray", None)
    for source in (open_run(tmp_path), open_run(tmp_path).snapshots[0]):
        with pytest.raises(ParbecError, match="pip install xarray"):
            source.to_xarray()
