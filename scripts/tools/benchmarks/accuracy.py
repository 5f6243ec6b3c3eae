"""Time to accuracy, beside XMDS2: `python -m tools.benchmarks.accuracy`.

The problems. A 3D condensate with three vortex lines (kappa = 200, Omega = 0.7, trap (1, 1, 2), no dipoles) is relaxed,
moved by (1, 1, 0), and followed to t = 2 in the trap (1.1, 0.9, 2). Both codes start from the same array and use the
Fourier basis on the same 96 x 96 x 48 points, so their spatial errors are equal. Each has one core. The dipolar
problem adds lambda = 120, with the dipoles along z and the plain periodic kernel in both codes. parbec runs with fixed
time steps of each order, and with the adaptive time step, whose error estimates count.

The error is the L2 distance of the last state from a reference, a run of order 6 with short steps. The benchmark fails
unless XMDS2's finest run agrees with that reference to 1e-8. The time is the wall time of the integration alone, with
no compiling, planning or file access. A method's time to 1e-6 is interpolated on log-log axes between the two runs on
either side. For the fastest method of each code those two are the best of three; other runs are made once.

XMDS2's settings (rotating.xmds). It is given the paper's rotating coordinates too, which spares it the transforms of
the rotation term. The kinetic term is three separated interaction-picture operators. The rotating trap is worked out
once per plane. A tuned constant is taken off the potential, which slows the rotation of the phase and so lowers the
error. FFTW plans patiently, and the compiler vectorises for the machine. Fixed and adaptive Runge-Kutta methods of low
and high order are tried, and the fastest counts. All but RK4 become unstable before their steps are long enough to err
by much more than 1e-6, so their time is that of their coarsest run, which is near that limit. The dipolar kernel is a
stored array.
"""

import argparse
import cmath
import dataclasses
import functools
import math
import os
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import style
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

import parbec
from parbec.core.arrays import Array
from parbec.plotting.style import STYLE
from tools import ROOT
from tools.benchmarks import xmds
from tools.tables import print_table

POINTS, SIZE = (96, 96, 48), (18, 18, 9)
KAPPA, OMEGA, TRAP, UNTIL = 200, 0.7, (1.1, 0.9, 2.0), 2.0
TARGET, AGREEMENT, REFERENCE_STEPS = 1e-6, 1e-8, 100
ORDERS = {2: (200, 600, 2000), 4: (20, 30, 40, 50, 60, 80), 6: (15, 20, 26, 32, 50)}  # numbers of steps
TOLERANCES = (1e-5, 2.5e-6, 1.25e-6, 6e-7, 1e-7)
ALGORITHMS = {
    "RK4": [f'steps="{steps}"' for steps in (80, 130, 170, 300)],
    # These three start near their limits of stability. An adaptive method's `steps` sets only its first step.
    "RK9": [f'steps="{steps}"' for steps in (60, 80)],
    "ARK45": [f'tolerance="{tolerance}" cutoff="0.5" steps="100"' for tolerance in (5e-6, 5e-7, 1e-7)],
    "ARK89": ['tolerance="1e-6" steps="60"'],
}

Attempt = Callable[[], tuple[float, Array]]  # gives the seconds taken and the last state


@dataclasses.dataclass(frozen=True)
class Problem:
    """The contact or the dipolar problem."""

    name: str
    lambda_: float
    offset: float  # the constant that XMDS2 takes off the potential

    def model(self, trap: tuple[float, ...]) -> parbec.Model:
        return parbec.Model(omega=OMEGA, trap=trap, kappa=KAPPA, lambda_=self.lambda_, dipole_solver="periodic")


PROBLEMS = [Problem("contact", 0, 7.7), Problem("dipolar", 120, 8.1)]  # the offsets differ as the two mu do


@dataclasses.dataclass
class Point:
    """One run, with its wall time and its error."""

    attempt: Attempt
    seconds: float
    error: float


@dataclasses.dataclass
class Curve:
    """The runs of one method, from the least accurate on."""

    code: str
    method: str
    points: list[Point]

    def around_target(self) -> list[Point]:
        """The first run that meets the target, after the one before it if there is one."""
        for number, point in enumerate(self.points):
            if point.error <= TARGET:
                return self.points[max(0, number - 1) : number + 1]
        sys.exit(f"no run of {self.code}, {self.method} reaches an error of {TARGET:g}")

    def seconds_to_target(self) -> float:
        points = self.around_target()[::-1]
        errors, seconds = np.log([(point.error, point.seconds) for point in points]).T
        return math.exp(np.interp(math.log(TARGET), errors, seconds))


def initial_condition(problem: Problem) -> parbec.Wavefunction:
    """The relaxed state with three vortex lines, displaced."""
    grid = parbec.Grid(points=POINTS, size=SIZE, boundary="periodic")
    model = problem.model((1, 1, 2))
    psi = parbec.initial_state(grid, model, vortices=[(1.3, 0), (-0.65, 1.1), (-0.65, -1.1)])
    parbec.ground_state(psi, model, tolerance=1e-4, starts=1)
    psi.shift((1, 1, 0))
    return psi


def run_parbec(problem: Problem, first: parbec.Wavefunction, **steps: Any) -> tuple[float, Array]:
    """The seconds that parbec takes, and its last state."""
    psi, model = first.copy(), problem.model(TRAP)
    start = time.perf_counter()
    parbec.evolve(psi, model, until=UNTIL, **steps)
    return time.perf_counter() - start, psi.values


def run_xmds(problem: Problem, folder: Path, first: parbec.Wavefunction) -> tuple[float, Array]:
    """The seconds that XMDS2 takes, and its last state without the phase of the offset."""
    seconds, last = xmds.run(folder, first.values)
    return seconds, last * cmath.exp(-1j * problem.offset * UNTIL)


def prepare(problem: Problem, first: parbec.Wavefunction, work: Path) -> dict[tuple[str, str], list[Attempt]]:
    """The runs of each code and method, compiled and ready."""
    ours = functools.partial(run_parbec, problem, first)
    attempts: dict[tuple[str, str], list[Attempt]] = {
        ("parbec", f"order {order}"): [functools.partial(ours, dt=UNTIL / steps, order=order) for steps in series]
        for order, series in ORDERS.items()
    }
    attempts["parbec", "adaptive time step"] = [functools.partial(ours, tolerance=each) for each in TOLERANCES]
    parameters = {"kappa": KAPPA, "lambda": problem.lambda_, "omega": OMEGA, "until": UNTIL, "offset": problem.offset}
    parameters |= {f"{axis}_trap": gamma for axis, gamma in zip("xyz", TRAP, strict=True)}
    builds = []
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        for algorithm, series in ALGORITHMS.items():
            for number, control in enumerate(series):
                folder = work / f"{problem.name}_{algorithm}_{number}"
                builds.append(pool.submit(xmds.build, folder, first.grid, algorithm, control, parameters))
                attempts.setdefault(("XMDS2", algorithm), []).append(
                    functools.partial(run_xmds, problem, folder, first)
                )
    for build in builds:
        build.result()
    return attempts


def measure(code: str, method: str, attempts: list[Attempt], reference: Array) -> Curve:
    """The time and the error of each run of one method. Runs that blow up are left out."""
    curve = Curve(code, method, [])
    for attempt in attempts:
        seconds, last = attempt()
        error = float(np.linalg.norm(last - reference) / np.linalg.norm(reference))
        if math.isfinite(error):
            curve.points.append(Point(attempt, seconds, error))
        print(f"{code}, {method}: {error:.1e} in {seconds:.2f} s", file=sys.stderr, flush=True)
    return curve


def fastest(curves: list[Curve], code: str) -> Curve:
    """The method of a code that reaches the target soonest."""
    return min((curve for curve in curves if curve.code == code), key=Curve.seconds_to_target)


def draw(results: dict[str, list[Curve]], path: Path) -> None:
    """Plot the error against the wall time, with a panel for each problem."""
    with style.context(["default", STYLE]):
        figure = Figure(figsize=(3 + 4 * len(results), 4.2), layout="constrained")
        panels = figure.subplots(1, len(results), sharey=True, squeeze=False)[0]
        for axes, (name, curves) in zip(panels, results.items(), strict=True):
            for curve in curves:
                seconds, errors = zip(*((point.seconds, point.error) for point in curve.points), strict=True)
                line = "o-" if curve.code == "parbec" else "s--"
                axes.loglog(seconds, errors, line, markersize=4, label=f"{curve.code}, {curve.method}")
            axes.axhline(TARGET, color="0.6", linewidth=0.8, zorder=0)
            axes.set(xlabel="Wall time on one core (s)", title=name.capitalize())
            axes.xaxis.set(major_locator=LogLocator(subs=(1, 2, 5)), minor_formatter=NullFormatter())
            axes.xaxis.set_major_formatter("{x:g}")
        panels[0].set_ylabel("$L^2$ error of the last state")
        figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right center")
        figure.savefig(path)


def report(curves: list[Curve], agreement: float, version: str) -> None:
    """Print the times to the target."""
    ours, theirs = (fastest(curves, code).seconds_to_target() for code in ("parbec", "XMDS2"))
    times = [(curve, curve.seconds_to_target()) for curve in curves]
    print_table(
        ["Code", "Method", f"Seconds to an error of {TARGET:g}", "Ratio to parbec's best"],
        ([curve.code, curve.method, f"{seconds:.2f}", f"{seconds / ours:.1f}"] for curve, seconds in times),
    )
    print(f"\nAt {TARGET:g}, XMDS2 {version} takes {theirs / ours:.1f} times as long as parbec.")
    print(f"The two codes' finest runs agree to {agreement:.0e}.")


def compare(problem: Problem, work: Path, version: str) -> list[Curve]:
    """Measure and report every method of both codes on one problem."""
    first = initial_condition(problem)
    if first.grid.comm.size > 1:
        sys.exit("this benchmark uses one core; run it without mpirun")
    _, reference = run_parbec(problem, first, dt=UNTIL / REFERENCE_STEPS, order=6)
    curves = [measure(*name, attempts, reference) for name, attempts in prepare(problem, first, work).items()]
    agreement = min(point.error for curve in curves if curve.code == "XMDS2" for point in curve.points)
    if not agreement <= AGREEMENT:
        sys.exit(f"XMDS2 comes no nearer to the reference than {agreement:.1e}")
    for point in 2 * [*fastest(curves, "parbec").around_target(), *fastest(curves, "XMDS2").around_target()]:
        point.seconds = min(point.seconds, point.attempt()[0])
    print(f"\nThe {problem.name} problem\n")
    report(curves, agreement, version)
    return curves


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--figure", type=Path, default=ROOT / "docs/figures/accuracy.png", help="the plot's file")
    figure = parser.parse_args().figure
    with tempfile.TemporaryDirectory(prefix="parbec-accuracy-") as temporary:
        version = xmds.install(Path(temporary))
        draw({problem.name: compare(problem, Path(temporary), version) for problem in PROBLEMS}, figure)


if __name__ == "__main__":
    main()
