"""What a job asks of SLURM, from the options that `parbec job` and `parbec scaling --submit` share."""

import argparse
import math
import os
import re
from dataclasses import dataclass
from pathlib import Path

from parbec.case.case import Case
from parbec.core import values
from parbec.core.errors import InputError
from parbec.runner.resources import INTERPRETER_BYTES, field_bytes
from parbec.runner.stopping import parse_duration

MEMORY_MARGIN = 1.25  # the estimate may be 15% low, and MPI's own buffers depend on the network
WARNING_SECONDS = 300
# These follow from parbec's own options, and the memory and the rank layout depend on them.
_DERIVED = {"nodes": "--nodes", "ntasks-per-node": "--ranks-per-node", "ntasks": "--nodes", "time": "--time"}


def add_options(parser: argparse.ArgumentParser) -> None:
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


def seconds_in(limit: str) -> int:
    seconds = parse_duration(limit)
    if not seconds or not re.fullmatch(r"[\d:-]+", limit):
        problem = f"must be a positive time such as 30 (minutes), 12:00:00 or 2-00:00:00, not {values.shown(limit)}"
        raise InputError(problem, "--time")
    return int(seconds)


@dataclass(frozen=True)
class Allocation:
    nodes: int
    ranks_per_node: int
    time: str
    further: dict[str, str | None]

    @classmethod
    def from_options(cls, options: argparse.Namespace, nodes: int, default_time: str) -> "Allocation":
        further = {name: value for name in ("partition", "account") if (value := getattr(options, name))}
        further |= dict(map(_further_option, options.sbatch))
        time = default_time if options.time is None else options.time
        seconds_in(time)
        return cls(values.whole(nodes, "--nodes", 1, 10**6), ranks_per_node(options), time, further)

    @property
    def ranks(self) -> int:
        return self.nodes * self.ranks_per_node

    @property
    def warning(self) -> str:
        """The value of --signal: in time to write a checkpoint, but after most of a short job."""
        return f"B:USR1@{max(10, min(WARNING_SECONDS, seconds_in(self.time) // 10))}"

    def node_bytes(self, case: Case, ranks: int, layout: tuple[int, ...] | None = None) -> int:
        """What the fullest node needs for a run on `ranks` ranks. A grid that cannot carry them is refused."""
        try:
            layout = case.shared(ranks, layout)[1]
        except InputError as error:
            hint = "the number of ranks is the nodes times --ranks-per-node"
            raise InputError(f"{error.problem} ({hint})", error.key) from None
        return (field_bytes(case, layout) + INTERPRETER_BYTES) * min(ranks, self.ranks_per_node)

    def directives(self, name: str, node_bytes: int, **more: str) -> dict[str, str | None]:
        own: dict[str, str | None] = {
            "job-name": name,
            "nodes": str(self.nodes),
            "ntasks-per-node": str(self.ranks_per_node),
            "time": self.time,
            "mem": f"{math.ceil(MEMORY_MARGIN * node_bytes / 2**20)}M",
        }
        return own | more | self.further


def ranks_per_node(options: argparse.Namespace) -> int:
    given = options.ranks_per_node
    return _cores() if given is None else values.whole(given, "--ranks-per-node", 1, 10**4)


def _cores() -> int:
    """Hardware threads share a core's arithmetic, and Open MPI gives them no slots, so each core counts once."""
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
