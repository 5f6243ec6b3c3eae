"""`parbec scan` as users start it. Starting Python is most of the cost, so the scans on one rank share a launch."""

import csv
import json
import shlex
import shutil
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from scipy.optimize import brentq

import parbec
from parbec.scans.scan_folder import ScanFolder
from tools import launching

GRID = "[grid]\npoints = [32, 32]\nsize = [12, 12]\n"
CASES = {
    "rest": GRID + "[ground_state]\ntolerance = 1e-7\n",
    "swing": GRID + '[initial]\npsi = "exp(-((x - 0.5)^2 + y^2) / 2)"\n[dynamics]\nuntil = 0.4\ndt = 0.01\n',
    # A uniform ferromagnet, whose energy is -2.5 m^2 + detuning m / 2 - 3 sqrt(1 - m^2) at the magnetisation m.
    "magnet": """
        [grid]
        points = [4, 4]
        size = [1, 1]
        repeats = ["x", "y"]
        [components.up]
        share = 0.5
        psi = "1"
        [components.down]
        share = 0.5
        psi = "-1"
        [model]
        beta = [[1, 11], [11, 1]]
        rabi = 6
        [ground_state]
    """,
}
PLUGIN = """
import parbec

class Offset(parbec.Term):
    name = "offset"

    def potential(self, psi):
        return 2.0

def count(psi):
    state["calls"] += 1

state = {"calls": 0}
terms = [Offset()]
observables = {"calls": lambda psi: state["calls"], "pair": lambda psi: [psi.t, 2 * psi.t]}
callbacks = [parbec.Callback(count, every=0.2, state=state)]
"""
PLUGGED = "swing.toml --vary dynamics.seed=1,2 --set output.observables_every=0.4 --output plugged"
FAULTY = "rest.toml --vary model.beta=0,-100,2x,5"
LONG = "swing.toml --vary model.trap=[1,1],[1.2,1] --vary model.beta=0,3 --quiet"
COMMANDS = {
    "modes": "scan rest.toml --vary model.omega=0,0.25 --set excitations.count=2 --output modes",
    "map": "scan rest.toml --vary 'model.trap=[1, 1],[1, 1.5]' --vary model.potential=-0.5,-x/2,+1 --output map",
    "faulty": f"scan {FAULTY} --output faulty",
    "again": f"scan {FAULTY},6 --output faulty",
    "impatient": "scan rest.toml --vary model.beta=5 --set ground_state.max_iterations=2 --output patience",
    "patient": "scan rest.toml --vary model.beta=5 --output patience",
    "magnet": "scan magnet.toml --vary model.detuning=-3,-1:1,3,1:-1,-3 --continue",
    "swing": "scan swing.toml --vary model.absorption=0.5,-,0,0.25 --continue --output swing",
    "short": "scan swing.toml --vary model.beta=0,0 --continue --output longer --set dynamics.until=0.2",
    "longer": "scan swing.toml --vary model.beta=0,0 --continue --output longer",
    "seeds": "scan swing.toml --vary dynamics.seed=1:3 --vary model.beta=0,5 --output seeds --set dynamics.noise=0.01 "
    "--set output.observables_every=0.2",
    "plugged": f"scan {PLUGGED} --plugin mine.py",
    "task 0": "run rest.toml --output array/000 --set model.beta=0",
    "task 1": "run rest.toml --output array/001 --set model.beta=-100",
    "task 3": "run rest.toml --output array/003 --set model.beta=5",
    "task 4": "run rest.toml --output array/004 --set model.beta=6 --walltime 0:0.001",
    "whole": f"scan {LONG} --output whole",
    "stopped": f"scan {LONG} --output stopped --walltime 0:0.001",
}
REFUSED = {
    "rest.toml --vary model.bta=1,2": "did you mean beta? (given by --vary)",
    "rest.toml --vary model.beta=1,2 --set grid.ranks=[2]": "grid.ranks",
    "rest.toml --vary model.beta=1,2 --set initial.file=none.h5": "none.h5",
    "rest.toml --vary 'model.potential=log(x),log(y)'": "model.potential",
    "rest.toml --vary model.beta=1,2 --groups 2": "2 groups need as many ranks",
    "rest.toml --vary model.beta=1,2 --output rest.toml/out": "cannot write in",
    "rest.toml --vary model.beta=1,2 --output faulty": "holds another scan, which has other values of model.beta",
    "rest.toml --vary model.eta=1,2 --output faulty": "holds another scan, which varies model.beta",
    f"{FAULTY},6 --continue --output faulty": "ran without --continue",
    f"{FAULTY},6 --set model.omega=0.1 --output faulty": "differs in model.omega",
    "rest.toml --vary model.beta=1,2 --output array": "which is not from this scan",
    "rest.toml --vary model.beta=1,2 --output array/000": "which is not from this scan",
    PLUGGED: "--plugin: is missing",
    "array/000": "it is one run",
    "faulty --vary model.beta=1": "name it alone",
    "nothing": "does not exist",
}
DRIVER = """
import contextlib, io, json, pathlib, sys
from parbec.cli.main import main

results = {}
for name, words in json.loads(sys.argv[1]).items():
    before = {path: path.stat().st_mtime_ns for path in pathlib.Path().rglob("*")}
    with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.redirect_stderr(io.StringIO()) as err:
        status = main(words)
    written = [str(path) for path in pathlib.Path().rglob("*") if before.get(path) != path.stat().st_mtime_ns]
    results[name] = {"status": status, "out": out.getvalue(), "err": err.getvalue(), "written": written}
    if name == "map":
        sys.modules["matplotlib"] = None  # as if it were not installed
print(json.dumps(results))
"""
pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    folder = tmp_path_factory.mktemp("scans")
    for name, text in CASES.items():
        (folder / f"{name}.toml").write_text(text)
    (folder / "mine.py").write_text(PLUGIN)
    return folder


@pytest.fixture(scope="module")
def done(home):
    commands = COMMANDS | {words: f"scan {words}" for words in REFUSED}
    words = {name: shlex.split(command) for name, command in commands.items()}
    return json.loads(launching.call(sys.executable, "-c", DRIVER, json.dumps(words), cwd=home, timeout=400))


def table(path):
    with path.open(newline="") as file:
        rows = list(csv.DictReader(file))
    return {name: [row[name] for row in rows] for name in rows[0]}


def numbers(column):
    return np.array([float(cell or "nan") for cell in column])


def test_two_keys_give_every_combination_and_a_picture(home, done):
    columns = table(home / "map/scan.csv")
    assert (done["map"]["status"], done["map"]["err"]) == (0, "")
    assert list(columns)[:3] == ["model.trap", "model.potential", "t"] and columns["verdict"] == ["sound"] * 6
    assert columns["model.trap"] == ["[1, 1]"] * 3 + ["[1, 1.5]"] * 3
    assert columns["model.potential"] == ["-0.5", "'-x/2", "+1"] * 2
    assert numbers(columns["energy"]) == pytest.approx(np.add.outer([1, 1.25], [-0.5, -1 / 8, 1]).ravel(), abs=1e-9)
    assert (home / "map/scan.png").read_bytes().startswith(b"\x89PNG")


def test_the_modes_of_all_points_are_gathered(home, done):
    columns = table(home / "modes/modes.csv")
    assert columns["model.omega"] == ["0", "0", "0.25", "0.25"] and columns["mode"] == ["0", "1"] * 2
    assert numbers(columns["frequency"]) == pytest.approx([1, 1, 0.75, 1.25], abs=1e-5)  # Kohn's
    assert (home / "modes/modes.png").read_bytes().startswith(b"\x89PNG")


def test_a_point_that_fails_or_is_refused_is_marked_and_the_rest_go_on(home, done):
    columns = table(home / "faulty/scan.csv")
    assert done["faulty"]["status"] == 0 and "1 of 4 points cannot run" in done["faulty"]["err"]
    assert "install Matplotlib" in done["faulty"]["out"]
    assert columns["verdict"] == ["sound", "failed", "refused", "sound", "sound"]
    assert "collapse" in columns["problem"][1] and "model.beta" in columns["problem"][2]
    assert [bool(cell) for cell in columns["energy"]] == [True, False, False, True, True]


def test_a_scan_runs_only_what_is_new_or_has_changed(done):
    assert [path for path in done["again"]["written"] if path.endswith("run.log")] == ["faulty/004/run.log"]
    assert done["impatient"]["status"] == 1 and "no point has finished" in done["impatient"]["err"]
    assert done["patient"]["status"] == 0 and "1 sound" in done["patient"]["out"]


def test_a_continued_minimisation_shows_the_hysteresis_of_a_ferromagnet(home, done):
    columns = table(home / "magnet-scan/scan.csv")
    branches, turning = [1, 1, 1, 1, -1, -1, -1, -1, 1], (1 - 0.6 ** (2 / 3)) ** 0.5
    exact = [
        brentq(lambda m, d=detuning: d - 10 * m + 6 * m / (1 - m**2) ** 0.5, sign * turning, sign * 0.999)
        for detuning, sign in zip(numbers(columns["model.detuning"]), branches, strict=True)
    ]
    assert numbers(columns["up_mass"]) - numbers(columns["down_mass"]) == pytest.approx(exact, abs=1e-7)


def test_continued_dynamics_keep_the_motion_and_the_losses_past_a_refused_point(home, done):
    columns = table(home / "swing/scan.csv")
    assert numbers(columns["center_x"]) == pytest.approx(0.5 * np.cos([0.4, np.nan, 0.8, 1.2]), abs=1e-4, nan_ok=True)
    assert numbers(columns["mass"]) == pytest.approx(np.exp([-0.2, np.nan, -0.2, -0.3]), abs=1e-9, nan_ok=True)


def test_a_point_is_run_again_if_the_state_before_it_has_changed(home, done):
    assert numbers(table(home / "longer/scan.csv")["center_x"]) == pytest.approx(0.5 * np.cos([0.4, 0.8]), abs=1e-4)


def test_seeds_give_the_mean_and_the_standard_error_against_time(home, done):
    parbec.scan(home / "seeds", quiet=True)
    columns = table(home / "seeds/seeds.csv")
    assert (columns["model.beta"], columns["t"]) == (["0"] * 3 + ["5"] * 3, ["0", "0.2", "0.4"] * 2)
    runs = [parbec.open_run(home / f"seeds/00{number}").observables for number in range(6)]
    for name in runs[0].keys() - {"t"}:
        values = np.reshape([run[name] for run in runs], (3, 6))
        assert numbers(columns[f"{name}_mean"]) == pytest.approx(values.mean(axis=0), abs=1e-13)
        assert numbers(columns[f"{name}_stderr"]) == pytest.approx(values.std(axis=0, ddof=1) / 3**0.5, abs=1e-13)
    assert numbers(columns["lz_stderr"]).min() > 1e-5 and set(columns["runs"]) == {"3"}
    assert (home / "seeds/seeds.png").exists()


def test_a_job_array_is_gathered_without_mpi(home, done, mpirun):
    script = "import sys, parbec; sys.modules['matplotlib'] = sys.modules['mpi4py'] = None; parbec.scan(sys.argv[1])"
    assert mpirun("-c", script, home / "array").returncode == 0
    columns = table(home / "array/scan.csv")
    assert list(columns)[:2] == ["model.beta", "t"] and columns["model.beta"] == ["0", "-100", "", "5", "6"]
    assert columns["verdict"] == ["sound", "failed", "unfinished", "sound", "unfinished"]
    assert columns["energy"][3] == table(home / "faulty/scan.csv")["energy"][3]
    assert "collapse" in columns["problem"][1] and "wall time" in columns["problem"][4]


@pytest.mark.parametrize("words", REFUSED)
def test_bad_input_gets_one_line_and_nothing_is_written(done, words):
    result = done[words]
    assert (result["status"], result["out"], result["written"], result["err"].count("\n")) == (2, "", [], 1)
    assert REFUSED[words] in result["err"]


def test_a_stopped_scan_resumes_on_uneven_groups(home, done, parbec_cli):
    assert done["stopped"]["status"] == 75 and table(home / "stopped/scan.csv")["verdict"] == ["unfinished"] * 4
    words = shlex.split(LONG.removesuffix("--quiet"))
    resumed = parbec_cli("scan", *words, "--output=stopped", "--groups=2", ranks=3, cwd=home)
    assert resumed.returncode == 0 and "on 2 groups of 1 or 2 ranks" in resumed.stdout, resumed.stderr
    assert [resumed.stdout.count(f"00{number} (") for number in range(4)] == [1] * 4
    assert "Resuming from t = " in (home / "stopped/000/run.log").read_text()
    ours, whole = table(home / "stopped/scan.csv"), table(home / "whole/scan.csv")
    for name in ("t", "energy", "center_x", "width_y"):
        assert numbers(ours[name]) == pytest.approx(numbers(whole[name]), abs=1e-11)


def test_a_signal_stops_every_group_and_a_live_scan_keeps_others_out(home, tmp_path):
    shutil.copy(home / "swing.toml", tmp_path)
    words = ["scan", "swing.toml", "--vary=model.beta=1:3", "--set=dynamics.until=1e5", "--groups=2"]
    command = launching.mpi_command(2, *launching.PARBEC, *words)
    with launching.started(command, cwd=tmp_path, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE) as process:
        while process.poll() is None and len(list(tmp_path.glob("swing-scan/*/observables.csv"))) < 2:
            time.sleep(0.05)
        with pytest.raises(parbec.InputError, match="is in use"):
            ScanFolder(tmp_path / "swing-scan").admit(None, None)
        process.send_signal(signal.SIGUSR1)
        assert process.communicate(timeout=100)[1].count("parbec: stopped with a checkpoint") == 1
    assert process.returncode == 75
    assert sorted(path.parent.name for path in tmp_path.glob("swing-scan/*/checkpoint.h5")) == ["000", "001"]


def test_a_signal_between_two_points_stops_the_scan(home, tmp_path, monkeypatch):
    def signal_then_record(self, point, outcome, record=ScanFolder.record):
        if outcome.status == "finished":
            signal.raise_signal(signal.SIGUSR1)
        record(self, point, outcome)

    monkeypatch.setattr(ScanFolder, "record", signal_then_record)
    with pytest.raises(parbec.ParbecError, match="between two points, because SIGUSR1 was received"):
        parbec.scan(home / "swing.toml", "model.beta=0,1", output=tmp_path / "out", quiet=True)
    assert table(tmp_path / "out/scan.csv")["verdict"] == ["sound", "unfinished"]


def test_a_plugin_acts_afresh_at_each_point(home, done):
    columns, seeds = table(home / "plugged/scan.csv"), table(home / "plugged/seeds.csv")
    assert (done["plugged"]["status"], columns["calls"], columns["pair[1]"]) == (0, ["3", "3"], ["0.8", "0.8"])
    assert numbers(columns["energy_offset"]) == pytest.approx([2, 2])
    assert (seeds["pair[1]_mean"], seeds["pair[1]_stderr"]) == (["0", "0.8"], ["0", "0"])


def test_a_scan_resumes_a_callbacks_state_and_needs_the_same_objects(home, tmp_path):
    state, signals = {}, [signal.SIGUSR1]

    def count(psi):
        state["calls"] = state.get("calls", 0) + 1
        if state["calls"] == 2 and signals:
            signal.raise_signal(signals.pop())

    def scan(**own):
        state.clear()
        parbec.scan(home / "swing.toml", "model.beta=0,1", output=tmp_path / "out", quiet=True, **own)

    own = {"observables": {"calls": lambda psi: state["calls"]}}
    own["callbacks"] = [parbec.Callback(count, every=0.1, state=state)]
    with pytest.raises(parbec.ParbecError, match="stopped with a checkpoint"):
        scan(**own)
    with pytest.raises(parbec.InputError, match="differs in the plugin's callbacks"):
        scan(observables=own["observables"])
    scan(**own)
    assert table(tmp_path / "out/scan.csv")["calls"] == ["5", "5"]
    assert "Resuming from t = " in (tmp_path / "out/000/run.log").read_text()
