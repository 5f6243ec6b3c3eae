"""Check parbec as users install it: from a wheel and from a git URL, with the serial and the parallel h5py.

Both installs are of the last commit. Each is in a new environment, where pip resolves the dependencies afresh, and so
gives it the serial h5py. Only the parallel h5py, which takes minutes to build, is borrowed from .venv.
"""

import argparse
import json
import os
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

import h5py
import numpy as np

from parbec.io.reader import open_run
from tools import ROOT, launching

CASE = "tilted_dipoles_3d_free"  # rotating, with tilted dipoles, and its answer is known
RANKS = 3
AGREEMENT, ACCURACY = 1e-11, 1e-6
WHAT_IS_IMPORTED = "import h5py, parbec; print(parbec.__file__); print(h5py.get_config().mpi)"


def call(*command: str | Path, cwd: Path, path: Path | None = None) -> str:
    """Run a command with nothing but `path` in PYTHONPATH, and return all that it printed."""
    environment = os.environ | {"PYTHONPATH": str(path or "")}
    return launching.call(*command, cwd=cwd, env=environment, stderr=subprocess.STDOUT)


def require(condition: object, failure: str) -> None:
    """Exit with the message `failure` unless the condition holds."""
    if not condition:
        sys.exit(f"test-install: {failure}")


def install(requirement: str, venv: Path) -> None:
    """Install into a new environment, and print the versions that pip chose."""
    call(sys.executable, "-m", "venv", venv, cwd=venv.parent)
    pip = (venv / "bin/python", "-m", "pip", "--disable-pip-version-check")
    # The cache starts empty, and only spares the second install from compiling mpi4py-fft again.
    call(*pip, "install", "--cache-dir", venv.parent / "pip-cache", requirement, cwd=venv)
    call(*pip, "check", cwd=venv)
    resolved = [line for line in call(*pip, "list", "--format=freeze", cwd=venv).splitlines() if "==" in line]
    print(f"{venv.name}: {', '.join(resolved)}", flush=True)


def check_contents(venv: Path, source: Path) -> None:
    """Every file of the package is installed, and the commands that need its data files work."""
    site = Path(sysconfig.get_path("purelib", vars={"base": str(venv)}))
    names = call("git", "ls-files", "parbec", cwd=source).splitlines()
    missing = [name for name in names if not (site / name).is_file()]
    require(not missing, f"the install from the {venv.name} lacks {', '.join(missing)}")
    require(list(site.glob("parbec-*.dist-info/licenses/LICENSE")), f"the {venv.name} lacks the licence")

    parbec, examples = venv / "bin/parbec", [path.stem for path in source.glob("parbec/case/examples/*.toml")]
    listing = call(parbec, "example", cwd=venv)
    require(examples and all(name in listing for name in examples), f"`parbec example` lists only:\n{listing}")
    (venv / "example.toml").write_text(call(parbec, "example", "rotating_dipolar_3d", cwd=venv))
    kinds = ((), ("--requeue",), ("--sweep", "model.omega=0.1,0.2"), ("--scaling",))
    for kind in kinds:
        script = call(parbec, "job", "example.toml", "--ranks-per-node", "2", *kind, cwd=venv)
        require("#SBATCH" in script and str(venv) in script, f"`parbec job` did not use the install:\n{script}")
    print(f"{venv.name}: {len(names)} files, {len(examples)} examples, {len(kinds)} kinds of job", flush=True)


def run_job(venv: Path, case: Path, parallel_h5py: Path | None) -> Path:
    """Run a case under MPI with that install, and return the run's folder."""
    python, output = venv / "bin/python", venv / ("parallel" if parallel_h5py else "serial")
    location, has_mpi = call(python, "-c", WHAT_IS_IMPORTED, cwd=venv, path=parallel_h5py).splitlines()
    require(Path(location).is_relative_to(venv), f"parbec came from {location}, not from the install")
    require(has_mpi == str(bool(parallel_h5py)), f"h5py is not the {output.name} build")
    launch = launching.mpi_command(RANKS, python, "-m", "parbec")
    printed = call(*launch, "run", case, "--output", output, cwd=venv, path=parallel_h5py)
    notices = printed.count("h5py was built without MPI")
    require(notices == (not parallel_h5py), f"{notices} notices about writing with the {output.name} h5py:\n{printed}")
    return output


def datasets(folder: Path) -> dict[str, np.ndarray]:
    """All arrays in the observables and the snapshots of a run."""
    found: dict[str, np.ndarray] = {}
    for path in (folder / "observables.h5", *folder.glob("snapshots/*.h5")):
        with h5py.File(path) as file:
            names: list[str] = []
            file.visit(names.append)
            found |= {f"{path.name}/{name}": file[name][()] for name in names if isinstance(file[name], h5py.Dataset)}
    return found


def compare(folders: list[Path], answer: dict[str, float]) -> None:
    """Require that the runs agree with each other, and with the reference values."""
    first = datasets(folders[0])
    for folder in folders:
        label, these = f"{folder.parent.name}, {folder.name} h5py", datasets(folder)
        require(these.keys() == first.keys(), f"{label}: the files hold other datasets")
        # ParaView's copies are in single precision, and a phase is noise where there are no atoms.
        exact = [name for name in first if "paraview" not in name]
        spread = np.max([np.max(abs(these[name] - first[name]), initial=0) for name in exact])
        columns = open_run(folder).observables
        error = np.max([abs(columns[name][-1] - value) for name, value in answer.items()])
        print(f"{label}: {spread:.1e} from the first run, {error:.1e} from the reference", flush=True)
        require(spread <= AGREEMENT and error <= ACCURACY, f"the limits are {AGREEMENT:g} and {ACCURACY:g}")


def main() -> None:
    argparse.ArgumentParser(prog="scripts/test-install", description=__doc__).parse_args()
    with tempfile.TemporaryDirectory(prefix="parbec-install-") as temporary:
        work = Path(temporary).resolve()
        source, parallel_h5py = work / "source", work / "parallel-h5py"
        call("git", "clone", "--quiet", ROOT, source, cwd=work)
        # By way of a source distribution, so that this is checked too.
        call(sys.executable, "-m", "build", "--outdir", work, source, cwd=work)
        parallel_h5py.mkdir()
        (parallel_h5py / "h5py").symlink_to(Path(h5py.__file__).parent)

        case, folders = source / f"tests/reference/{CASE}.toml", []
        for name, requirement in {"wheel": str(next(work.glob("*.whl"))), "git-url": f"git+{source.as_uri()}"}.items():
            install(requirement, work / name)
            check_contents(work / name, source)
            folders += [run_job(work / name, case, h5py_path) for h5py_path in (None, parallel_h5py)]
        compare(folders, json.loads(case.with_suffix(".json").read_text()))
    print("test-install: passed")


if __name__ == "__main__":
    main()
