"""Print the projected step times of docs/cluster.md, or check the model's traffic against a real run."""

import argparse
import sys

from parbec.parallel.layout import choose_ranks
from tools.projection import model
from tools.projection.check import check

SIDE = 1024
COUNTS = [64, 128, 256, 512, 1024, 2048, 4096]
LINKS = [100, 200, 400]


def table() -> list[str]:
    rows = [["Ranks", "Rank grid", "Messages", "MiB sent", "Computing", *(f"Step, {link} Gbit/s" for link in LINKS)]]
    rows.append(["---"] * len(rows[0]))
    for count in COUNTS:
        ranks = choose_ranks((SIDE,) * 3, count)
        sent = model.summed(model.traffic(SIDE, ranks))
        seconds = [model.computing_seconds(SIDE, ranks), *(model.step_seconds(SIDE, ranks, link) for link in LINKS)]
        cells = [f"{count:,}", f"{ranks[0]} x {ranks[1]}", f"{sent.messages:,}", f"{sent.bytes / 2**20:.3g}"]
        rows.append(cells + [f"{1e3 * time:.0f} ms" for time in seconds])
    return [f"| {' | '.join(row)} |" for row in rows]


def main() -> int:
    parser = argparse.ArgumentParser(prog="scripts/projection", description=__doc__)
    parser.add_argument("--check", type=int, nargs="?", const=64, choices=[4, 16, 64], help="ranks; default 64")
    ranks = parser.parse_args().check
    if ranks is not None:
        return 0 if check(ranks) else 1
    print(*table(), sep="\n")
    return 0


if __name__ == "__main__":
    sys.exit(main())
