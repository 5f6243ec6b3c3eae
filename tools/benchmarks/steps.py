"""The time of a Strang step beside the C baseline's, and where it goes."""

import argparse
import itertools
import math
import tempfile
from collections import defaultdict
from pathlib import Path

from tools.benchmarks.programs import Baseline, Timing, print_table, time_parbec

SETTINGS = [(128, 1), (128, 2), (256, 1), (256, 2)]  # side and ranks
# For each kind of run, the baseline's mode and the largest ratio to it that is aimed for.
TARGETS = {
    "contact, Fourier basis": ("contact", 0.6),
    "contact, sine basis": ("contact", 0.7),
    "`cutoff`, Fourier basis": ("dipolar", 0.8),
    "`cutoff`, sine basis": ("dipolar", 0.8),
    "`dirichlet`, sine basis": ("dipolar", 1.4),
    "`free`, sine basis": ("dipolar", 1.6),
}
MODES = ("transforms", "contact", "dipolar")

Setting = tuple[int, int]


def measure(rounds: int) -> tuple[dict[str, dict[Setting, float]], dict[str, dict[Setting, Timing]]]:
    """The best times of C and of parbec. They take turns, so that a slow spell of the machine meets both."""
    in_c: dict[str, dict[Setting, float]] = defaultdict(dict)
    ours: dict[str, dict[Setting, Timing]] = defaultdict(dict)
    with tempfile.TemporaryDirectory() as folder:
        baseline = Baseline(Path(folder))
        for _, setting, mode in itertools.product(range(rounds), SETTINGS, MODES):
            side, ranks = setting
            in_c[mode][setting] = min(baseline.time(mode, side, ranks), in_c[mode].get(setting, math.inf))
            kinds = [kind for kind in TARGETS if TARGETS[kind][0] == mode] + ["stirrer"] * (mode == "contact")
            for kind in kinds:
                timing = time_parbec(kind, [side] * 3, ranks)
                ours[kind][setting] = min(timing, ours[kind].get(setting, timing))
    return in_c, ours


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=2, help="launches of each program, of which the best counts")
    in_c, ours = measure(parser.parse_args().rounds)
    columns = [f"{side}³, {ranks} rank{'s' * (ranks > 1)}" for side, ranks in SETTINGS]

    def against_c(kind: str, mode: str) -> list[str]:
        return [f"{ours[kind][s].step / in_c[mode][s]:.2f}" for s in SETTINGS]

    def shares(timing: Timing) -> str:
        parts = (timing.transforms, timing.step - timing.transforms - timing.communication, timing.communication)
        return " / ".join(f"{100 * part / timing.step:.0f}" for part in parts)

    print_table(
        ["Step / C step", "C mode", "Target", *columns],
        ([kind, mode, str(target), *against_c(kind, mode)] for kind, (mode, target) in TARGETS.items()),
    )
    print_table(
        ["Milliseconds a step", *columns],
        [[f"C, {mode}", *(f"{1000 * in_c[mode][s]:.0f}" for s in SETTINGS)] for mode in MODES]
        + [[kind, *(f"{1000 * ours[kind][s].step:.0f}" for s in SETTINGS)] for kind in ours],
    )
    print_table(["Step / bare FFT pair", *columns], ([kind, *against_c(kind, "transforms")] for kind in TARGETS))
    print_table(
        ["% in FFTW / kernels / exchanges", *columns],
        ([kind, *(shares(ours[kind][s]) for s in SETTINGS)] for kind in ours),
    )
    print_table(
        ["Run", "2 ranks against 1, at 256³", "Row of observables, in steps (worst setting)"],
        (
            [
                kind,
                f"{times[256, 1].step / times[256, 2].step:.2f}",
                f"{max(t.row / t.step for t in times.values()):.2f}",
            ]
            for kind, times in ours.items()
        ),
    )
    stirred = [f"{ours['stirrer'][s].step / ours['contact, sine basis'][s].step:.2f}" for s in SETTINGS]
    print_table(["", *columns], [["Stirrer / contact step", *stirred]])


if __name__ == "__main__":
    main()
