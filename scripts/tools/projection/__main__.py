"""Print the projected step times of docs/guides/cluster.md, or check the model's traffic against a real run."""

import argparse
import sys
from collections.abc import Iterator

from parbec.parallel.layout import choose_ranks
from tools.projection.check import check
from tools.projection.model import Machine, Steps
from tools.tables import print_table

SIDE = 1024
COUNTS = [64, 256, 1024, 4096]
LINKS = [100, 200, 400]


def rows() -> Iterator[list[str]]:
    """A row of the table for each kind of step and each number of ranks."""
    for name, solver in {"Contact": "", "`cutoff`": "cutoff", "`free`": "free"}.items():
        for count in COUNTS:
            ranks = choose_ranks((SIDE,) * 3, count)
            steps = Steps(SIDE, ranks, solver)
            messages, volume = (sent.total() / 2 for sent in steps.traffic())
            seconds = [steps.work * Machine(0).seconds_per_point, *(steps.seconds(Machine(link)) for link in LINKS)]
            cells = [name, f"{ranks[0]} x {ranks[1]}", f"{messages:,.0f}", f"{volume / 2**20:.3g}"]
            yield cells + [f"{1e3 * time:.0f} ms" for time in seconds]


def main() -> int:
    parser = argparse.ArgumentParser(prog="scripts/projection", description=__doc__)
    parser.add_argument("--check", type=int, nargs="?", const=64, choices=[4, 16, 64], help="ranks; default 64")
    ranks = parser.parse_args().check
    if ranks is not None:
        return 0 if check(ranks) else 1
    print_table(["Step", "Ranks", "Messages", "MiB sent", "Computing", *(f"{n} Gbit/s" for n in LINKS)], rows())
    return 0


if __name__ == "__main__":
    sys.exit(main())
