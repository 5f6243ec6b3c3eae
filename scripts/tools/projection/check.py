"""The model's messages and bytes against those that Open MPI counts in real dipolar steps.

Its `monitoring` component sits below the collectives and records each message. The difference between two launches,
one with more steps, leaves out all that is sent at the start and the end. No other MPI has such a count.
"""

import os
import sys
import tempfile
from pathlib import Path

import numpy as np

from parbec.core.arrays import Array, Shape
from tools.launching import launch
from tools.projection.model import Steps
from tools.tables import print_table

SIDE, FEW, MORE = 96, 2, 4


def rank_grids(size: int) -> list[Shape]:
    """Slabs, and square pencils."""
    q = 2 ** (size.bit_length() // 2)
    return [(size, 1), (size // q, q)]


def count(size: int, steps: list[int]) -> Array:
    """The messages and bytes that the first rank sends to each in one launch."""
    counted = np.zeros((size, 2), int)
    with tempfile.TemporaryDirectory() as folder:
        settings = {"enable": "1", "enable_output": "3", "filename": f"{folder}/sent"}
        environment = os.environ | {f"OMPI_MCA_pml_monitoring_{name}": value for name, value in settings.items()}
        launch(size, sys.executable, "-m", "tools.projection.steps", *steps, env=environment)
        if not (record := Path(folder, "sent.0.prof")).exists():
            sys.exit("this check needs Open MPI, whose monitoring component counts the messages")
        for line in record.read_text().splitlines():
            if line.startswith(("E\t", "I\t")):  # as in "E 0 1 4096 bytes 2 msgs sent"
                _, _, receiver, sent, _, messages, *_ = line.split()
                counted[int(receiver)] += int(messages), int(sent)
    return counted


def check(size: int) -> bool:
    """Print the modelled and the counted traffic on `size` ranks, and return whether they agree."""
    baseline, rows = count(size, [FEW, FEW]), []
    for ranks, steps in zip(rank_grids(size), ([MORE, FEW], [FEW, MORE]), strict=True):
        counted, traffic = count(size, steps) - baseline, Steps(SIDE, ranks, "free").traffic()
        modelled = np.array([[sent[peer] for sent in traffic] for peer in range(size)])
        totals = [f"{table[:, column].sum():,}" for column in (0, 1) for table in (modelled, counted)]
        rows.append([f"{ranks[0]} x {ranks[1]}", *totals, "yes" if np.array_equal(modelled, counted) else "NO"])
    print_table(["Rank grid", "Messages, model", "Counted", "Bytes, model", "Counted", "Alike for each peer"], rows)
    return all(row[-1] == "yes" for row in rows)
