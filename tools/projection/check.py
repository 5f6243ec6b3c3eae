"""The model's messages and bytes against those that Open MPI counts in real steps.

Its `monitoring` component sits below the collectives and records each message. The difference between two launches,
one with more steps, leaves out all that is sent at the start and the end.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from parbec.arrays import Array, Shape
from parbec.parallel.layout import EXCHANGE_BYTES
from tools.projection import model

SIDE, FEW, MORE = 128, 2, 4


def trials(size: int) -> list[tuple[Shape, int, int]]:
    """Rank grids, with the two sizes of `model.traffic` set so that this grid is treated as a large one would be.

    Slabs send plane by plane, and square pencils pack several rounds.
    """
    q = 2 ** (size.bit_length() // 2)
    return [((size, 1), EXCHANGE_BYTES, 1), ((size // q, q), 3 * 16 * SIDE**2 // q, EXCHANGE_BYTES)]


def count(size: int, steps: list[int]) -> Array:
    """The messages and bytes of one launch, indexed by sender and receiver."""
    counted = np.zeros((size, size, 2), int)
    with tempfile.TemporaryDirectory() as folder:
        settings = {"enable": "1", "enable_output": "3", "filename": f"{folder}/sent"}
        command = ["mpirun", "--oversubscribe", "--timeout", "1800", "-n", str(size)]
        command += [word for name, value in settings.items() for word in ("--mca", f"pml_monitoring_{name}", value)]
        subprocess.run([*command, sys.executable, "-m", "tools.projection.steps", *map(str, steps)], check=True)
        for rank in range(size):
            for line in Path(folder, f"sent.{rank}.prof").read_text().splitlines():
                if line.startswith(("E\t", "I\t")):  # as in "E 0 1 4096 bytes 2 msgs sent"
                    _, sender, receiver, sent, _, messages, *_ = line.split()
                    counted[int(sender), int(receiver)] += int(messages), int(sent)
    return counted


def check(size: int) -> bool:
    print("| Rank grid | Messages, model | Counted | Bytes, model | Counted | Every rank agrees |")
    print("|---|---|---|---|---|---|", flush=True)
    baseline, verdicts = count(size, [FEW, FEW]), []
    for (ranks, *sizes), steps in zip(trials(size), ([MORE, FEW], [FEW, MORE]), strict=True):
        counted = (count(size, steps) - baseline) / (MORE - FEW)
        sent = model.traffic(SIDE, ranks, *sizes)
        total = model.summed(sent)
        # The model describes the first rank peer by peer; every other rank must send as much in all.
        by_peer = np.array_equal(counted[0], [sent.get(peer, (0, 0)) for peer in range(size)])
        verdicts.append(by_peer and bool(np.all(counted.sum(axis=1) == total)))
        messages, volume = counted[0].sum(axis=0)
        cells = f"{total.messages} | {messages:g} | {total.bytes:,} | {volume:,.0f} | {'yes' if verdicts[-1] else 'NO'}"
        print(f"| {ranks[0]} x {ranks[1]} | {cells} |", flush=True)
    return all(verdicts)
