"""The time of a Strang step beside the C baseline's, and where it goes."""

import itertools
import math
import tempfile
from collections import defaultdict
from pathlib import Path

from tools.benchmarks.programs import Baseline, Timing, time_parbec
from tools.tables import print_table

SETTINGS = [(128, 1), (128, 2), (256, 1), (256, 2)]  # side and ranks
LAUNCHES = {128: 4, 256: 2}  # of each program, by side; the best counts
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


def measure() -> tuple[dict[str, dict[Setting, float]], dict[str, dict[Setting, Timing]]]:
    """The best times of C and of parbec. They take turns, so that a slow spell of the machine meets both."""
    in_c: dict[str, dict[Setting, float]] = defaultdict(dict)
    ours: dict[str, dict[Setting, Timing]] = defaultdict(dict)
    with tempfile.TemporaryDirectory() as folder:
        baseline = Baseline(Path(folder))
        for launch, setting, mode in itertools.product(range(max(LAUNCHES.values())), SETTINGS, MODES):
            side, ranks = setting
            if launch >= LAUNCHES[side]:
                continue
            in_c[mode][setting] = min(baseline.time(mode, side, ranks), in_c[mode].get(setting, math.inf))
            kinds = [kind for kind in TARGETS if TARGETS[kind][0] == mode] + ["stirrer"] * (mode == "contact")
            for kind in kinds:
                timing = time_parbec(kind, [side] * 3, ranks)
                ours[kind][setting] = min(timing, ours[kind].get(setting, timing))
    return in_c, ours


def main() -> None:
    in_c, ours = measure()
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
    speedups = {f"C, {mode}": times[256, 1] / times[256, 2] for mode, times in in_c.items()}
    speedups |= {kind: times[256, 1].step / times[256, 2].step for kind, times in ours.items()}
    rows = {kind: f"{max(timing.row / timing.step for timing in times.values()):.2f}" for kind, times in ours.items()}
    print_table(
        ["Run", "2 ranks against 1, at 256³", "A row of observables in steps, at worst"],
        ([name, f"{speedup:.2f}", rows.get(name, "")] for name, speedup in speedups.items()),
    )
    stirred = [f"{ours['stirrer'][s].step / ours['contact, sine basis'][s].step:.2f}" for s in SETTINGS]
    print_table(["", *columns], [["Stirrer / contact step", *stirred]])


if __name__ == "__main__":
    main()
