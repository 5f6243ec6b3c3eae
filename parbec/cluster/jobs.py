"""SLURM jobs, from the options that `parbec job` and `parbec scaling --submit` share.

The case and its rank layout are checked now, and not after a day in the queue.
"""

import argparse
import math
import os
import re
import shlex
import sys
from collections.abc import Mapping, Sequence
from importlib import resources
from pathlib import Path

from parbec.case.case import Case
from parbec.case.reading import CaseFile
from parbec.case.variation import variations
from parbec.cluster.study import Study
from parbec.core import values
from parbec.core.errors import InputError
from parbec.runner.resources import INTERPRETER_BYTES, field_bytes
from parbec.runner.stopping import parse_duration

MAX_SWEEP = 1000  # SLURM's default limit on an array
MEMORY_MARGIN = 1.25  # the estimate may be 15% low, and MPI's own buffers depend on the network
WARNING_SECONDS = 300
# These follow from parbec's own options, and the memory and the rank layout depend on them.
_DERIVED = {"nodes": "--nodes", "ntasks-per-node": "--ranks-per-node", "ntasks": "--nodes", "time": "--time"}


def add_options(parser: argparse.ArgumentParser) -> None:
    """Declare the options that describe an allocation."""
    group = parser.add_argument_group("SLURM")
    group.add_argument("--ranks-per-node", type=int, metavar="N", help="default: the cores of this machine")
    group.add_argument("--time", metavar="LIMIT", help="as sbatch takes it; default: 24 hours, or 1 for a study")
    group.add_argument("--partition", metavar="NAME")
    group.add_argument("--account", metavar="NAME")
    group.add_argument(
        "--sbatch",
        action="append",
        default=[],
        metavar="OPTION[=VALUE]",
        help="any other long option of sbatch, without its dashes, such as qos=long or exclusive (repeatable)",
    )


class Job:
    """A SLURM job for a case on that many `nodes`. Each public method gives the script of one kind."""

    def __init__(
        self, case: CaseFile, output: Path, launcher: Sequence[str], nodes: int, options: argparse.Namespace
    ) -> None:
        self._case, self._output, self._launcher, self._time = case, output, launcher, options.time
        self._further = {name: value for name in ("partition", "account") if (value := getattr(options, name))}
        self._further |= dict(map(_further_option, options.sbatch))
        seconds = math.inf if self._time is None else parse_duration(self._time)
        if not seconds or not re.fullmatch(r"[\d:-]*", self._time or ""):
            examples = "30 (minutes), 12:00:00 or 2-00:00:00"
            raise InputError(f"must be a positive time such as {examples}, not {values.shown(self._time)}", "--time")
        # The signal comes in time to write a checkpoint, but after most of a short job.
        self._signal = f"B:USR1@{int(max(10, min(WARNING_SECONDS, seconds / 10)))}"
        self.nodes, self.per_node = values.whole(nodes, "--nodes", 1, 10**6), ranks_per_node(options)

    def run(self, requeue: bool) -> str:
        """One run. With `requeue`, it goes back into the queue until it has finished."""
        memory = self._node_bytes(self._case.read())
        return self._script("requeue" if requeue else "run", memory, {"signal": self._signal})

    def convergence(self, requeue: bool, finest: Case, options: Sequence[str]) -> str:
        """A convergence study, with further `options` for `parbec converge`. Its largest run is the case `finest`."""
        template, settings = "requeue" if requeue else "run", [*self._case.options(), *options]
        self._node_bytes(self._case.read())  # the ranks must share the coarsest grid too
        return self._script(template, self._node_bytes(finest), {"signal": self._signal}, "converge", SETTINGS=settings)

    def sweep(self, assignment: str) -> str:
        """A job array, with a run for each value in KEY=VALUES."""
        ((key, entries),) = variations(assignment, "--sweep", MAX_SWEEP)
        node_bytes = max(self._node_bytes(self._case.read(f"{key}={value}")) for value in entries)
        directives = {"signal": self._signal, "array": f"0-{len(entries) - 1}"}
        return self._script("sweep", node_bytes, directives, KEY=key, VALUES=entries)

    def scaling(self, study: Study, options: Sequence[str] = ()) -> str:
        """A scaling study, with further `options` for `parbec scaling`."""
        node_bytes = max(self._node_bytes(case, ranks) for ranks, case in study.cases.items())
        ranks = ",".join(map(str, study.cases))
        return self._script("scaling", node_bytes, {}, RANKS=ranks, SETTINGS=[*self._case.options(), *options])

    def _node_bytes(self, case: Case, study_ranks: int = 0) -> int:
        """The memory of the fullest node, for a run on all ranks or for a launch of a study. Too many are refused."""
        ranks = study_ranks or self.nodes * self.per_node
        try:
            layout = case.shared(ranks, None if study_ranks else case.ranks)[1]
        except InputError as error:
            hint = "the number of ranks is the nodes times --ranks-per-node"
            raise InputError(f"{error.problem} ({hint})", error.key) from None
        return (field_bytes(case, layout) + INTERPRETER_BYTES) * min(ranks, self.per_node)

    def _script(
        self,
        template: str,
        node_bytes: int,
        directives: dict[str, str],
        command: str = "run",
        /,
        **own: str | list[str],
    ) -> str:
        allocation = {
            "job-name": self._case.path.stem,
            "nodes": str(self.nodes),
            "ntasks-per-node": str(self.per_node),
            **({"time": self._time} if self._time else {}),  # the default is the template's
            "mem": f"{math.ceil(MEMORY_MARGIN * node_bytes / 2**20)}M",
            "chdir": str(Path.cwd()),  # a path inside --set is relative to it, wherever the script is submitted from
        }
        variables: dict[str, str | Sequence[str]] = {
            "PYTHON": sys.executable,
            "LAUNCHER": self._launcher,
            "CASE": str(self._case.path.absolute()),
            "OUTPUT": str(self._output.absolute()),
            "SETTINGS": self._case.options(),
        }
        return _fill(template, allocation | directives | self._further, variables | own, command)


def ranks_per_node(options: argparse.Namespace) -> int:
    """The value of --ranks-per-node, or else the number of this machine's cores."""
    if options.ranks_per_node is not None:
        return values.whole(options.ranks_per_node, "--ranks-per-node", 1, 10**4)
    # Hardware threads share a core's arithmetic, and Open MPI gives them no slots, so each core counts once.
    siblings = Path("/sys/devices/system/cpu").glob("cpu[0-9]*/topology/thread_siblings_list")
    return len({path.read_text() for path in siblings}) or os.cpu_count() or 1


def _further_option(option: str) -> tuple[str, str | None]:
    name, has_value, value = option.lstrip("-").partition("=")
    if not re.fullmatch(r"[a-z][a-z-]+", name):
        raise InputError(f"must be a long option of sbatch, such as qos=long, not {values.shown(option)}", "--sbatch")
    if name in _DERIVED:
        raise InputError(f"cannot set {name}; use {_DERIVED[name]}", "--sbatch")
    if name.startswith("mem-per-"):
        raise InputError(f"cannot set {name}, which sbatch refuses beside --mem; use mem=SIZE, for a node", "--sbatch")
    return name, value if has_value else None


def _fill(
    template: str, directives: Mapping[str, str | None], variables: Mapping[str, str | Sequence[str]], command: str
) -> str:
    """A template with its `#SBATCH --name=value` and `NAME=value` lines replaced. Further directives are added.

    `command` takes the place of the `run` in `parbec run`. The user's text is quoted, so that neither the shell nor
    sbatch interprets it.
    """
    text = (resources.files(__package__) / "templates" / f"{template}.sbatch").read_text()
    lines = text.replace("-m parbec run ", f"-m parbec {command} ").splitlines()
    for name, value in directives.items():
        known = {line.split("=")[0]: index for index, line in enumerate(lines) if line.startswith("#SBATCH")}
        if (index := known.get(f"#SBATCH --{name}")) is None:
            lines.insert(max(known.values()) + 1, _directive(name, value))
        else:
            lines[index] = _directive(name, value)
    for name, words in variables.items():
        (index,) = (index for index, line in enumerate(lines) if line.startswith(f"{name}="))
        quoted = shlex.quote(words) if isinstance(words, str) else f"({shlex.join(words)})"
        lines[index] = f"{name}={_on_one_line(quoted, name.lower())}"
    return "\n".join(lines) + "\n"


def _directive(name: str, value: str | None) -> str:
    if value is None:
        return f"#SBATCH --{name}"
    if not re.fullmatch(r"[\w@%+=:,./-]+", value, re.ASCII):
        # sbatch is no shell: it expands nothing, and a backslash escapes the next character inside any quotes.
        value = '"' + re.sub(r'(["\\])', r"\\\1", _on_one_line(value, name)) + '"'
    return f"#SBATCH --{name}={value}"


def _on_one_line(text: str, key: str) -> str:
    """The text, unless it has a character that a job script cannot hold.

    No quoting carries a line break through a comment, and sbatch refuses a script with a carriage return.
    """
    if re.search(r"[\x00-\x08\x0a-\x1f\ud800-\udfff]", text):
        problem = "holds a line break, a control character or bytes that are not UTF-8, which a job script cannot"
        raise InputError(f"{values.shown(text)} {problem}; remove or rename it", key)
    return text
