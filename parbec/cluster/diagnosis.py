"""The checks of `parbec doctor`. Each says what it found, or raises a ParbecError that names the cure.

MPI starts only when a check needs it: a process that has started MPI must not call mpirun.
"""

import importlib
import importlib.metadata
import math
import os
import platform
import shutil
import sys
import tempfile
from pathlib import Path
from subprocess import DEVNULL, PIPE, STDOUT, Popen, TimeoutExpired
from typing import TYPE_CHECKING

import numpy as np

from parbec import __version__
from parbec.cluster.launchers import launcher_words
from parbec.core.errors import ParbecError
from parbec.parallel import launch, layout

if TYPE_CHECKING:
    from mpi4py import MPI

PACKAGES = ("numpy", "scipy", "numba", "mpi4py", "mpi4py_fft", "h5py")
MPIRUN_TIMEOUT = 120  # seconds


def under_launcher() -> bool:
    """Whether this process was started by mpirun, mpiexec or srun."""
    return any(name in os.environ for name in ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "PMIX_RANK", "SLURM_STEP_NUM_TASKS"))


def versions() -> str:
    """The versions of parbec and its dependencies.

    Each is imported, since a package built against an environment module that is not loaded fails only then.
    """
    found = [f"parbec {__version__}", f"Python {platform.python_version()}"]
    for name in PACKAGES:
        try:
            importlib.import_module(name)
        except (ImportError, RuntimeError) as error:
            cause = " ".join(str(error).split())
            raise ParbecError(f"{name} cannot be imported ({cause}); load the modules it was built with") from None
        found.append(f"{name.replace('_', '-')} {importlib.metadata.version(name)}")
    return ", ".join(found)


def hdf5_library() -> str:
    """The version of HDF5, and whether h5py can write in parallel."""
    import h5py

    if h5py.get_config().mpi:
        return f"HDF5 {h5py.version.hdf5_version}; h5py is parallel"
    cure = "which is slow on many ranks; build h5py against parallel HDF5, as scripts/setup does"
    return f"HDF5 {h5py.version.hdf5_version}; h5py is serial, so ranks write in turn, {cure}"


def world() -> str:
    """The numbers of ranks and of nodes. This starts MPI."""
    comm = launch.start_mpi()
    nodes = len(set(comm.allgather(platform.node())))
    return f"{comm.size} rank{'s' * (comm.size > 1)} on {nodes} node{'s' * (nodes > 1)}"


def round_trip(comm: "MPI.Intracomm", folder: Path) -> str:
    """Write uneven, interleaved blocks as a run does, and have each rank read back those of its neighbour."""
    from parbec.io import files, hdf5, opening
    from parbec.parallel import collective

    shape = (4, 3 * comm.size + 1, 64)

    def share(rank: int) -> hdf5.Distributed:
        block = layout.block(shape, 2, (1, comm.size), (0, rank % comm.size))
        places = np.ravel_multi_index(tuple(np.ogrid[block]), shape)
        return hdf5.Distributed(shape, block, (places + 1) * complex(1, math.pi))

    def make_folder() -> Path:
        with files.writing_to(folder / "a test file"):
            return Path(tempfile.mkdtemp(prefix=".parbec-doctor-", dir=folder.absolute()))

    def read_back() -> None:
        expected = share(comm.rank + 1)
        try:
            with opening.opened(path) as file:
                same = np.array_equal(file["psi"][expected.block], expected.values)
        except (OSError, KeyError):
            same = False
        if not same:
            raise ParbecError(f"rank {comm.rank} did not read back what was written in {folder}; try another disk")

    path = collective.on_root(comm, make_folder) / "test.h5"
    try:
        hdf5.write_file(comm, path, {}, {"psi": share(comm.rank)})
        collective.together(comm, read_back)
        cause = collective.on_root(comm, lambda: hdf5.why_in_turn(path))
    finally:
        if comm.rank == 0:
            shutil.rmtree(path.parent, ignore_errors=True)
    how = f"in turn because {cause}" if cause else "in parallel"
    who = "1 rank" if comm.size == 1 else f"{comm.size} ranks, {how},"
    return f"{who} wrote a file in {folder.absolute()} and read it back"


def try_mpirun(folder: Path) -> str:
    """Start two ranks of this module with the mpirun that a user would get."""
    mpirun = shutil.which("mpirun")
    if mpirun is None:
        srun = " ".join(launcher_words("srun"))
        return f"not found, so not tried; load your MPI module, or try `{srun} -n 2 parbec doctor`"
    # Two ranks must be allowed on a single core, by Open MPI 4 and 5.
    oversubscribe = {
        "OMPI_MCA_rmaps_base_oversubscribe": "1",
        "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    }
    command = [mpirun, "-n", "2", sys.executable, "-m", __name__, str(folder.absolute())]
    environment = oversubscribe | os.environ
    with Popen(command, env=environment, stdin=DEVNULL, stdout=PIPE, stderr=STDOUT, text=True) as process:
        try:
            output = process.communicate(timeout=MPIRUN_TIMEOUT)[0]
        except TimeoutExpired:
            process.terminate()  # not a kill, so that mpirun takes its ranks with it
            cure = "try this inside a job, with its launcher"
            raise ParbecError(f"{mpirun} hung for {MPIRUN_TIMEOUT} s; {cure}") from None
    for line in output.splitlines():
        verdict, _, finding = line.partition(": ")
        if verdict == "passed" and not process.returncode:
            return f"{mpirun}: {finding}"
        if verdict == "failed":
            raise ParbecError(f"{mpirun}: {finding}")
    raise ParbecError(f"{mpirun} could not start 2 ranks. It said:\n{output.strip()}")


def _as_one_of_two(folder: Path) -> str:
    """The line that each rank started by `try_mpirun` prints."""
    try:
        comm = launch.start_mpi()
        if comm.size != 2:
            raise ParbecError(f"each process thinks it is rank 0 of 1; use the mpirun of {launch.mpi_library()}")
        return f"passed: {round_trip(comm, folder)}"
    except ParbecError as error:
        return f"failed: {error}"


if __name__ == "__main__":
    sys.stdout.write(_as_one_of_two(Path(sys.argv[1])) + "\n")
