"""Starting ranks under any MPI. Only `mpiexec -n` is standard, so all else goes in variables that other MPIs ignore."""

import contextlib
import os
import shlex
import subprocess
import sys
from collections.abc import Iterator, Sequence
from typing import Any

from tools import ROOT

PARBEC = (sys.executable, "-m", "parbec")
# Open MPI 4 and 5 must be told that ranks may share cores.
_CROWDING = {"OMPI_MCA_rmaps_base_oversubscribe": "1", "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe"}
_SECONDS_TO_END = 20


def mpi_command(ranks: int, *command: object) -> list[str]:
    """The words that run `command` on `ranks` ranks, even on fewer cores. The process that they start is mpiexec."""
    settings = [f"{name}={value}" for name, value in _CROWDING.items() if name not in os.environ]
    return ["env", *settings, "mpiexec", "-n", str(ranks), *map(str, command)]


def two_hosts_command(rate: str, ranks_each: int, *command: object) -> list[str]:
    """The same on two hosts, with a link of that rate. The last line printed is the bytes that crossed it."""
    return [str(word) for word in (ROOT / "scripts/two-hosts", rate, ranks_each, *command)]


def run(command: Sequence[object], *, timeout: float = 1800, **options: Any) -> subprocess.CompletedProcess[str]:
    """As `subprocess.run`, but with output captured as text by default, and safe for a command that starts ranks."""
    text, check = options.pop("input", None), options.pop("check", False)
    pipes = dict.fromkeys(["stdout", "stderr", *["stdin"] * (text is not None)], subprocess.PIPE)
    with started(command, **pipes | options) as process:
        output, errors = process.communicate(text, timeout)
    done = subprocess.CompletedProcess(process.args, process.returncode, output, errors)
    if check and done.returncode:
        raise RuntimeError(f"`{shlex.join(done.args)}` gave {done.returncode}:\n{done.stdout}{done.stderr or ''}")
    return done


def call(*command: object, **options: Any) -> str:
    """What a command prints. It must succeed."""
    return run(command, check=True, **options).stdout


def launch(ranks: int, *command: object, **options: Any) -> str:
    """As `call`, on `ranks` ranks."""
    return call(*mpi_command(ranks, *command), **options)


@contextlib.contextmanager
def started(command: Sequence[object], **options: Any) -> Iterator["subprocess.Popen[str]"]:
    """A process that ends with the block."""
    options = {"stdin": subprocess.DEVNULL, "text": True, **options}
    with subprocess.Popen([str(word) for word in command], **options) as process:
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
    sys.exit(run(mpi_command(int(sys.argv[1]), *sys.argv[2:]), stdout=None, stderr=None).returncode)
