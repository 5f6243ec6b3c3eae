"""The four kinds of job. The case and its rank layout are checked now, and not after a day in the queue."""

import shutil
import subprocess
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from parbec.case.reading import CaseFile
from parbec.case.variation import variations
from parbec.cluster import script
from parbec.cluster.allocation import Allocation
from parbec.cluster.study import Study
from parbec.core.errors import InputError, ParbecError

MAX_SWEEP = 1000  # SLURM's default limit on an array


@dataclass(frozen=True)
class Job:
    """A SLURM job for a case. Each method gives the script of one kind."""

    case: CaseFile
    output: Path
    launcher: Sequence[str]
    allocation: Allocation

    def run(self, requeue: bool) -> str:
        return self._script("requeue" if requeue else "run", self._node_bytes(), {"signal": self.allocation.warning})

    def sweep(self, assignment: str) -> str:
        ((key, entries),) = variations(assignment, "--sweep", MAX_SWEEP)
        node_bytes = max(self._node_bytes(f"{key}={value}") for value in entries)
        directives = {"signal": self.allocation.warning, "array": f"0-{len(entries) - 1}"}
        return self._script("sweep", node_bytes, directives, KEY=key, VALUES=entries)

    def scaling(self, study: Study, options: Sequence[str] = ()) -> str:
        node_bytes = max(self.allocation.node_bytes(case, ranks) for ranks, case in study.cases.items())
        ranks = ",".join(map(str, study.cases))
        return self._script("scaling", node_bytes, {}, RANKS=ranks, SETTINGS=[*self.case.options(), *options])

    def _node_bytes(self, *overrides: str) -> int:
        case = self.case.read(*overrides)
        return self.allocation.node_bytes(case, self.allocation.ranks, case.ranks)

    def _script(self, template: str, node_bytes: int, directives: dict[str, str], **own: str | list[str]) -> str:
        variables: dict[str, str | Sequence[str]] = {
            "PYTHON": sys.executable,
            "LAUNCHER": self.launcher,
            "CASE": str(self.case.path.absolute()),
            "OUTPUT": str(self.output.absolute()),
            "SETTINGS": self.case.options(),
        }
        # A path inside --set is relative to the current folder, wherever the script is submitted from.
        asked = self.allocation.directives(self.case.path.stem, node_bytes, chdir=str(Path.cwd()), **directives)
        return script.fill(template, asked, variables | own)


def submit(text: str) -> None:
    if not shutil.which("sbatch"):
        raise InputError("sbatch was not found; submit from a login node, or leave this out to run here", "--submit")
    if subprocess.run(["sbatch"], input=text, text=True).returncode:
        raise ParbecError("sbatch refused the job, for the reason above")
