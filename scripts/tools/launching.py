"""Starting ranks under any MPI. Only `mpiexec -n` is standard, so all else goes in variables that other MPIs ignore."""

import contextlib
import os
import subprocess
import sys
from collections.abc import Iterator
from typing import Any

# Open MPI 4 and 5 must be told that ranks may share cores.
_CROWDING = {"OMPI_MCA_rmaps_base_oversubscribe": "1", "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe"}
_SECONDS_TO_END = 10


def mpi_command(ranks: int, *command: object) -> list[str]:
    """The words that run `command` on `ranks` ranks, even on fewer cores. The process that they start is mpiexec."""
    settings = [f"{name}={value}" for name, value in _CROWDING.items() if name not in os.environ]
    return ["env", *settings, "mpiexec", "-n", str(ranks), *map(str, command)]


def launch(ranks: int, *command: object, timeout: float = 1800, **options: Any) -> subprocess.CompletedProcess[str]:
    """As `subprocess.run`, on `ranks` ranks. By default there is no input, and stdout is captured as text."""
    return run(mpi_command(ranks, *command), timeout=timeout, **options)


def run(
    command: list[str], *, timeout: float, check: bool = False, capture_output: bool = False, **options: Any
) -> subprocess.CompletedProcess[str]:
    """The same for any command, which may start ranks of its own."""
    captured = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE if capture_output else None}
    with started(command, **captured | options) as process:
        output, errors = process.communicate(timeout=timeout)
    done = subprocess.CompletedProcess(command, process.returncode, output, errors)
    if check:
        done.check_returncode()
    return done


@contextlib.contextmanager
def started(command: list[str], **options: Any) -> Iterator["subprocess.Popen[str]"]:
    """A process that ends with the block."""
    options = {"stdin": subprocess.DEVNULL, "text": True, **options}
    with subprocess.Popen(command, **options) as process:
        try:
            yield process
        finally:
            end(process)


def end(process: "subprocess.Popen[Any]") -> None:
    """A launcher gets time to end its ranks, which a kill would leave running."""
    process.terminate()
    try:
        process.wait(_SECONDS_TO_END)
    except subprocess.TimeoutExpired:
        process.kill()


if __name__ == "__main__":  # for shell scripts: python -m tools.launching RANKS COMMAND...
    sys.exit(launch(int(sys.argv[1]), *sys.argv[2:], stdout=None).returncode)
