"""Steps across two hosts with one rank each: their bytes, what overlapping gains, and the projection's error.

The hosts are network namespaces, so this needs root. The projection gets the link's rate, and one measured number:
the time of the same step on two ranks of one host.
"""

import json
from collections.abc import Iterator

from tools.benchmarks.programs import Timing, stopwatch, time_parbec
from tools.launching import call, two_hosts_command
from tools.projection.model import Machine, Steps
from tools.tables import print_table

SIDE, STEPS, BATCHES = 256, 2, 3
GBITS = (2, 5)
KINDS = {"contact, sine basis": "", "`cutoff`, sine basis": "cutoff", "`free`, sine basis": "free"}
TCP_BYTES_PER_SECOND = 1.5e9  # what a core can copy into one socket and out of another


def across(kind: str, gbits: int, batches: int, *options: str) -> tuple[float, int]:
    """The seconds of a step, and the bytes that crossed the link in the whole launch."""
    command = [*stopwatch(kind, [SIDE] * 3, STEPS), f"--batches={batches}", "--rows=1", *options]
    *_, timing, crossed = call(*two_hosts_command(f"{gbits}gbit", 1, *command)).splitlines()
    return Timing(**json.loads(timing)).step, int(crossed)


def rows() -> Iterator[list[str]]:
    """A row of the table for each kind of step and each link."""
    for kind, solver in KINDS.items():
        steps, one_host = Steps(SIDE, (2, 1), solver), time_parbec(kind, [SIDE] * 3, 2)
        seconds_per_point = (one_host.step - one_host.communication) / steps.work
        for gbits in GBITS:
            seconds, crossed = across(kind, gbits, BATCHES)
            blocking, crossed_in_fewer = across(kind, gbits, BATCHES - 1, "--no-overlap")
            machine = Machine(gbits, 1, seconds_per_point, 20e-6, TCP_BYTES_PER_SECOND)
            projected = steps.seconds(machine)
            times = [f"{1000 * time:.0f}" for time in (seconds, blocking, projected)]
            volume = (crossed - crossed_in_fewer) / STEPS / SIDE**3
            yield [kind, f"{gbits} Gbit/s", f"{volume:.1f}", *times, f"{projected / seconds - 1:+.0%}"]


if __name__ == "__main__":
    header = ["Two hosts", "Link", "Bytes per point", "ms per step", "Without overlap", "Projected", "Error"]
    print_table(header, rows())
