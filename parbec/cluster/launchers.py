"""The launcher command, such as srun or mpiexec, that starts the ranks of a job."""

import contextlib
import functools
import shlex
import subprocess
import sys

from parbec.core.errors import InputError
from parbec.core.values import shown

# srun's --mpi plugin, by the first of these words that occurs in the MPI library's version string. Cray's MPICH has a
# plugin of its own, which is srun's default on those machines. The default is also the best guess for an unknown MPI.
_PLUGINS = {
    "cray mpich": None,
    "open mpi": "pmix",
    "--with-pmix": "pmix",
    "--with-pmi=pmix": "pmix",
    "mpich": "pmi2",
    "mvapich": "pmi2",
    "intel(r) mpi": "pmi2",
}
_DESCRIBE = "import mpi4py; mpi4py.rc.initialize = False; from mpi4py import MPI; print(MPI.Get_library_version())"


def launcher_words(launcher: str) -> list[str]:
    """The launcher as a list of words. A bare srun gets its --mpi option, and a bare mpirun becomes mpiexec."""
    try:
        words = shlex.split(launcher)
    except ValueError:
        words = []
    if not words:
        raise InputError(f"must be srun, mpiexec or a command in quotes, not {shown(launcher)}", "--launcher")
    if words == ["srun"]:
        return srun_for(_mpi_description())
    # Intel's mpirun is a script that dies of the signal which should stop the run. Every MPI has mpiexec too.
    return ["mpiexec"] if words == ["mpirun"] else words


def srun_for(mpi_description: str) -> list[str]:
    """The srun command for the MPI library with this version string."""
    plugin = next((plugin for word, plugin in _PLUGINS.items() if word in mpi_description.lower()), None)
    return ["srun", f"--mpi={plugin}"] if plugin else ["srun"]


@functools.cache
def _mpi_description() -> str:
    """The MPI library's version string. A subprocess gets it, so that this process neither loads nor starts MPI."""
    with contextlib.suppress(OSError, subprocess.SubprocessError):
        command = [sys.executable, "-c", _DESCRIBE]
        return subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=60).stdout
    return ""
