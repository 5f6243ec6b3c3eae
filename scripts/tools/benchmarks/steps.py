"""The time of a Strang step beside the C baseline's, and where it goes."""

import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path

from tools.benchmarks.programs import Baseline, Timing, time_parbec
from tools.tables import print_table

SETTINGS = [(128, 1), (128, 2), (256, 1), (256, 2)]  # side and ranks
LAUNCHES = 2  # of each program; the best counts
# The kinds of run that each mode of the baseline is compared with.
COMPARED = {
    "transforms": (),
    "contact": ("contact, Fourier basis", "contact, sine basis", "stirrer"),
    "dipolar": ("`cutoff`, sine basis", "`dirichlet`, sine basis", "`free`, sine basis"),
}

Setting = tuple[int, int]
Reading = tuple[str, Setting, Timing]


def measure(baseline: Baseline, side: int, ranks: int) -> Iterator[Reading]:
    """C and parbec take turns, so that a slow spell of the machine meets both."""
    for mode, kinds in COMPARED.items():
        yield f"C, {mode}", (side, ranks), Timing(baseline.time(mode, side, ranks))
        for kind in kinds:
            yield kind, (side, ranks), time_parbec(kind, [side] * 3, ranks)


def report(readings: Iterable[Reading]) -> None:
    """Print the best time of each kind of step, and its parts."""
    best: dict[str, dict[Setting, Timing]] = {}
    for name, setting, timing in readings:
        best[name][setting] = min(timing, best.setdefault(name, {}).get(setting, timing))
    baselines = {kind: best[f"C, {mode}"] for mode, kinds in COMPARED.items() for kind in kinds}

    def time(name: str, setting: Setting) -> str:
        step = best[name][setting].step
        ratio = f" ({step / baselines[name][setting].step:.2f})" if name in baselines else ""
        return f"{1000 * step:.0f}{ratio}"

    def parts(step: float, transforms: float, communication: float, row: float) -> list[str]:
        shares = (transforms, step - transforms - communication, communication)
        return [*(f"{share / step:.0%}" for share in shares), f"{row / step:.1f} steps"]

    columns = [f"{side}³, {ranks} rank{'s' * (ranks > 1)}" for side, ranks in SETTINGS]
    speedups = {name: f"{times[256, 1].step / times[256, 2].step:.2f}" for name, times in best.items()}
    print_table(
        ["Milliseconds per step (ratio to C)", *columns, "Speed-up at 256³"],
        ([name, *(time(name, setting) for setting in SETTINGS), speedups[name]] for name in best),
    )
    print_table(
        [columns[-1], "FFTW", "Kernels", "Exchanges", "A row of observables"],
        ([kind, *parts(*best[kind][SETTINGS[-1]])] for kind in baselines),
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        baseline = Baseline(Path(folder))
        report(reading for setting in SETTINGS * LAUNCHES for reading in measure(baseline, *setting))
