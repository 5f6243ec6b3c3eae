"""`parbec plot`: what is drawn where, in which units, and the files and messages of the command."""

import itertools
import os

import h5py
import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from PIL import Image

from parbec import open_run
from parbec.cli.main import main
from parbec.plotting.axis_units import AxisUnits
from parbec.plotting.fields import PHASE_COLOURS, FieldFigure
from parbec.plotting.observable_curves import observables_figure
from parbec.plotting.pictures import MAX_FRAMES, spread
from parbec.plotting.views import Views, flight_views
from tests.support.stored_runs import CORE, SCALES, centres, cloud, write_mixture, write_run, write_snapshot


def test_the_command_draws_everything_without_a_display(tmp_path, parbec_cli):
    folder = tmp_path / "a $run$ & more"
    axes, _ = write_run(folder, scales=SCALES)
    write_snapshot(folder / "ground_state.h5", axes, cloud(axes), positions=[])
    environment = {name: value for name, value in os.environ.items() if "DISPLAY" not in name}
    result = parbec_cli("plot", folder, env=environment | {"MPLBACKEND": "TkAgg"})
    assert (result.returncode, result.stderr) == (0, "")
    for name in ("observables.png", "ground_state.png", "snapshot.png", "animation.gif"):
        assert str(folder / "plots" / name) in result.stdout
        with Image.open(folder / "plots" / name) as image:
            assert np.std(image.convert("L")) > 10
            assert image.n_frames == (3 if name.endswith("gif") else 1)
    assert (folder / "plots/vortex_lines.xdmf").read_text().count("<Time ") == 3


def test_pixels_and_marks_stand_where_the_field_puts_them(tmp_path):
    write_run(tmp_path, points=(56, 30), scales=SCALES)
    run = open_run(tmp_path)
    figure = FieldFigure(Views(run.snapshots[0], AxisUnits(run.scales)).all(), AxisUnits(run.scales))
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    pixels = np.asarray(canvas.buffer_rgba())[::-1, :, :3] / 255
    density, phase = figure.axes

    def colour(axes, point):
        column, row = axes.transData.transform(np.multiply(point, SCALES["length_um"])).astype(int)
        return pixels[row, column]

    fine = centres((700, 500), (14, 10))
    peak = np.unravel_index(np.argmax(abs(cloud(fine))), (700, 500))
    assert colour(density, (fine[0][peak[0]], fine[1][peak[1]])).mean() > 0.85
    assert colour(density, CORE).mean() < 0.05
    for angle in (-2.5, -1.0, 0.3, 1.8):
        seen = colour(phase, np.add(CORE, [np.cos(angle), np.sin(angle)]))
        np.testing.assert_allclose(seen, PHASE_COLOURS(angle / (2 * np.pi) + 0.5)[:3], atol=0.04)
    assert colour(phase, (-6, 4)).max() == 0
    for axes in (density, phase):
        np.testing.assert_allclose(axes.lines[0].get_xydata(), [np.multiply(CORE, 0.5)])
        assert axes.get_xlabel() == "$x$ (µm)" and axes.get_xlim() == (-3.5, 3.5)


@pytest.mark.parametrize("size", [(4, 4, 20), (34, 12, 18), (60, 4)])
def test_labels_neither_overlap_nor_leave_the_picture(tmp_path, size):
    write_run(tmp_path, points=(20, 16, 10)[: len(size)], size=size, times=(0.0,), scales=SCALES)
    figure = FieldFigure(Views(open_run(tmp_path).snapshots[0], AxisUnits(SCALES)).all(), AxisUnits(SCALES))
    FigureCanvasAgg(figure).draw()
    boxes = [axes.get_tightbbox() for axes in figure.axes]
    assert all(figure.bbox.contains(*corner) for box in boxes for corner in box.corners())
    assert not any(one.overlaps(other) for one, other in itertools.combinations(boxes, 2))


def test_views_of_a_3d_field_count_its_atoms(tmp_path):
    axes, _ = write_run(tmp_path, scales=SCALES)
    density = abs(cloud(axes)) ** 2
    atoms = 1000 * density.mean() * 14 * 10 * 5
    rows = Views(open_run(tmp_path).snapshots[0], AxisUnits(SCALES)).all()
    np.testing.assert_allclose([column.size for column, *_ in rows], [(7, 5), (7, 2.5), (5, 2.5)])
    for column, *_ in rows:
        assert column.values.mean() * np.prod(column.size) == pytest.approx(atoms)
    np.testing.assert_allclose(abs(rows[0][1].values) ** 2, density[:, :, 5] * 1000 / 0.5**3)
    np.testing.assert_allclose(rows[0][1].marks["positive"], [np.multiply(CORE, 0.5)])
    np.testing.assert_allclose(rows[2][0].marks["line"], [(CORE[1] / 2, z / 2) for z in axes[2]])


def test_marks_follow_the_cores_into_the_lagrangian_frame(tmp_path, parbec_cli):
    (tmp_path / "turning.toml").write_text("""
        grid = {points = [48, 48], size = [12, 12]}
        model = {omega = 0.9, beta = 10}
        initial = {vortices = [[1.0, 0.2]]}
        dynamics = {until = 1.0, dt = 0.01}
        output = {frame = "lagrangian"}
    """)
    parbec_cli("run", "turning.toml", check=True)
    snapshot = open_run(tmp_path / "turning").snapshots[-1]
    [[view, _]] = Views(snapshot, AxisUnits()).all()
    mark = min(view.marks["positive"], key=np.linalg.norm)
    assert np.linalg.norm(snapshot.vortices()[0] - mark, axis=1).min() > 0.4
    i, j = (np.searchsorted(axis, place) for axis, place in zip(snapshot.axes, mark, strict=True))
    corners = snapshot.psi()[[i - 1, i, i, i - 1], [j - 1, j - 1, j, j]]
    assert np.angle(np.roll(corners, -1) / corners).sum() == pytest.approx(2 * np.pi)


@pytest.mark.parametrize(("scales", "factors"), [(None, (1, 1, 1)), (SCALES, (4, 0.5, 40))])
def test_observables_are_drawn_in_the_units_of_the_run(tmp_path, scales, factors):
    _, columns = write_run(tmp_path, scales=scales)
    run = open_run(tmp_path)
    figure = observables_figure(run.observables | {"energy_hz": 40 * columns["energy"]}, AxisUnits(run.scales))
    widths, _, _, _, terms, changes = figure.axes
    time, length, energy = factors
    np.testing.assert_allclose(widths.lines[2].get_data(), [time * columns["t"], length * columns["width_z"]])
    assert [line.get_label() for line in terms.lines] == ["kinetic", "trap"]
    np.testing.assert_allclose(terms.lines[1].get_ydata(), energy * columns["energy_trap"])
    np.testing.assert_allclose(changes.lines[0].get_ydata(), 1e-6 * columns["t"][1:] / 3)
    assert widths.get_xlabel() == ("$t$ (ms)" if scales else "$t$")


def test_the_users_observables_and_terms_are_drawn(tmp_path):
    _, columns = write_run(tmp_path, scales=SCALES)
    t = columns["t"]
    users = {"spin_lz": t, "pair": np.outer(t, [1, 2]), "profile": np.outer(t, np.arange(20))}
    figure = observables_figure(columns | users | {"energy_drive_hz": 1 + t}, AxisUnits(SCALES))
    figure.draw_without_rendering()
    panels = {axes.get_title().partition(" (")[0]: axes for axes in figure.axes}
    np.testing.assert_allclose(panels["spin_lz"].lines[0].get_data(), [4 * t, t])
    assert {line.get_label(): line.get_ydata()[-1] for line in panels["pair"].lines} == {"[0]": 1, "[1]": 2}
    np.testing.assert_array_equal(panels["profile"].images[0].get_array(), users["profile"].T)
    assert panels["profile"].get_xlim() == (0, 4)
    term = panels["Energy by term"].lines[-1]
    assert (term.get_label(), term.get_ydata()[-1]) == ("drive_hz", 80)


def test_an_animation_has_one_colour_scale(tmp_path):
    write_run(tmp_path, points=(20, 16), times=(0.0, 1.0))
    (tmp_path / "observables.csv").unlink()
    assert main(["plot", str(tmp_path), "--snapshot", "0", "--output", str(tmp_path / "deep/er")]) == 0
    with Image.open(tmp_path / "deep/er/animation.gif") as image:
        first = np.asarray(image.convert("L"), float)
        image.seek(1)
        assert np.sum(np.asarray(image.convert("L"), float) - first > 80) > 2000  # four times as dense looks brighter


def test_a_long_run_is_animated_at_a_steady_stride():
    assert spread(range(MAX_FRAMES)) == list(range(MAX_FRAMES))
    assert spread(range(1001)) == list(range(0, 1001, 9))


@pytest.mark.parametrize(
    ("words", "status", "message"),
    [
        (["missing"], 2, "missing is not a folder"),
        (["run", "--snapshot", "3"], 2, "--snapshot: there is no snapshot 3; choose from 0 to 2"),
        (["run", "--output", "run/observables.csv"], 1, "choose another folder with --output"),
        (["run", "--time-of-flight", "-1"], 2, "--time-of-flight: must"),
        (["young", "--time-of-flight", "1"], 2, "no snapshot or ground state to release"),
        (["young"], 1, "nothing to draw yet"),
    ],
)
def test_failures_get_one_line(tmp_path, monkeypatch, capsys, words, status, message):
    write_run(tmp_path / "run")
    (tmp_path / "young").mkdir()
    (tmp_path / "young/run.log").touch()
    monkeypatch.chdir(tmp_path)
    assert main(["plot", *words]) == status
    [line] = capsys.readouterr().err.splitlines()
    assert message in line and not list(tmp_path.glob("*/plots"))


def test_a_run_needs_no_matplotlib_and_plot_says_how_to_get_it(tmp_path, mpirun):
    (tmp_path / "tiny.toml").write_text("grid = {points = [24, 24], size = [12, 12]}\ndynamics = {until = 1, dt = 0.5}")
    script = "import sys; sys.modules['matplotlib'] = None; from parbec.cli.main import main; sys.exit(main())"
    assert mpirun("-c", script, "run", "tiny.toml").returncode == 0
    result = mpirun("-c", script, "plot", "tiny")
    [line] = result.stderr.splitlines()
    assert result.returncode == 1 and "pip install matplotlib" in line


def test_the_energies_of_collisions_and_dipoles_are_the_physical_ones(tmp_path):
    _, columns = write_run(tmp_path)
    one = np.ones(3)
    columns |= {"energy_contact": -one, "energy_dipolar": 3 * one}
    for added, expected in [
        ({"contact_energy": 2.5 * one, "dipolar_energy": -0.5 * one}, {"contact": 2.5, "dipolar": -0.5}),
        ({}, {"contact + dipolar": 2}),
    ]:
        lines = observables_figure(columns | added, AxisUnits()).axes[4].lines
        assert {line.get_label(): line.get_ydata()[0] for line in lines[2:]} == expected


@pytest.mark.parametrize("verdict", [None, "unresolved"])
def test_every_picture_of_an_unresolved_run_says_so(tmp_path, verdict):
    write_run(tmp_path, points=(20, 16), times=(0.0, 1.0))
    with h5py.File(tmp_path / "observables.h5", "w") as file:
        file.attrs.update({"format_version": 1} | ({"verdict": verdict} if verdict else {}))
    assert open_run(tmp_path).verdict == verdict and main(["plot", str(tmp_path)]) == 0
    for name in ("observables.png", "snapshot.png", "animation.gif"):
        with Image.open(tmp_path / "plots" / name) as image:
            red, green, _ = np.asarray(image.convert("RGB"), int)[:25].T
        assert (np.sum(red - green > 120) > 100) == bool(verdict), name


def test_a_time_of_flight_is_in_milliseconds_and_its_picture_holds_the_cloud(tmp_path, monkeypatch):
    axes = centres((30, 28), (13, 12))
    psi = np.exp(-(axes[0][:, None] ** 2 + axes[1] ** 2) / 2) / np.sqrt(np.pi)
    write_snapshot(tmp_path / "ground_state.h5", axes, psi, [], **{f"scale_{k}": v for k, v in SCALES.items()})
    drawn = []
    monkeypatch.setattr(
        "parbec.plotting.pictures.flight_views", lambda *given: drawn.append(flight_views(*given)) or drawn[0]
    )
    assert main(["plot", str(tmp_path), "--time-of-flight", "30"]) == 0
    [[[view]]], width = drawn, 0.5 * np.hypot(1, 30 / 4)
    assert view.peak() == pytest.approx(1000 / (np.pi * width**2))
    assert view.values.mean() * np.prod(view.size) == pytest.approx(1000, rel=1e-3) and max(view.size) < 6 * width
    with Image.open(tmp_path / "plots/time_of_flight.png") as image:
        assert np.std(image.convert("L")) > 10


def test_each_component_gets_a_row_and_its_own_curves(tmp_path):
    axes, columns = write_run(tmp_path, points=(20, 16), times=(0.0, 1.0))
    fields = {"_a": cloud(axes), "b": 2 * cloud(axes)[::-1]}
    for number in range(2):
        write_mixture(tmp_path / f"snapshots/psi_00000{number}.h5", axes, fields, t=number, mass_ratios=[1, 2])
    assert main(["plot", str(tmp_path), "--time-of-flight", "2"]) == 0
    snapshot = open_run(tmp_path).snapshots[-1]
    for (name, psi), (density, phase) in zip(fields.items(), Views(snapshot, AxisUnits()).all(), strict=True):
        assert (density.title, phase.title) == (f"{name}: Density", f"{name}: Phase")
        assert np.array_equal(density.values, psi) and len(density.marks["positive"]) == (name == "_a")
    [light], [heavy] = flight_views(snapshot, AxisUnits(), 50)
    assert light.size[1] / heavy.size[1] == pytest.approx(2, rel=0.06)
    for number, name in enumerate(fields, start=1):
        columns |= {
            f"{name}_{column}": number + columns["t"] for column in ("mass", "lz", "center_x", "width_x", "width_y")
        }
    [shares] = [axes for axes in observables_figure(columns, AxisUnits()).axes if "Share" in axes.get_title()]
    assert [text.get_text().strip() for text in shares.get_legend().texts] == ["_a", "b"]
    assert shares.lines[1].get_ydata().tolist() == [2, 3]


def test_frames_on_a_growing_grid_share_one_extent(tmp_path):
    frames = []
    for points, size in [((20, 16), (14, 10)), ((40, 16), (28, 8))]:
        write_snapshot(tmp_path / "ground_state.h5", centres(points, size), cloud(centres(points, size)))
        frames.append(Views(open_run(tmp_path).ground_state, AxisUnits()).few())
    figure = FieldFigure(frames[:1], AxisUnits(), frames[1:])
    for views, extent in zip(frames, [(-7, 7, -5, 5), (-14, 14, -4, 4)], strict=True):
        figure.update_views(views)
        for axes in figure.axes:
            assert (*axes.get_xlim(), *axes.get_ylim()) == pytest.approx((-14, 14, -5, 5))
            assert axes.images[0].get_extent() == pytest.approx(extent) and axes.get_aspect() == pytest.approx(1)


def test_the_ends_of_stages_are_marked(tmp_path):
    write_run(tmp_path, scales=SCALES)
    assert open_run(tmp_path).stage_ends == ()
    with h5py.File(tmp_path / "observables.h5", "w") as file:
        file.attrs.update(format_version=1, stage_ends=[0.25, 0.75, 1.0])
    run = open_run(tmp_path)
    assert run.stage_ends == (0.25, 0.75, 1.0)
    figure = observables_figure(run.observables, AxisUnits(SCALES), run.stage_ends)
    assert all([line.get_xdata()[0] for line in axes.lines[-2:]] == [1, 3] for axes in figure.axes)
    assert figure.axes[2].get_legend() is None
