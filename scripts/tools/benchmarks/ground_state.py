"""Time to a rotating ground state: parbec's conjugate gradients against preconditioned imaginary time.

    python -m tools.benchmarks.ground_state

The problems are the two rotating 2D ground states of docs/reference/validation.md. Both methods begin with the same
Thomas-Fermi cloud, whose vortices are right in number and roughly placed. Both end at a residual of 1e-8, and must
reach the same energy. parbec tries only that one initial guess.

The baseline is the normalised gradient flow, psi <- psi - step * P (H psi - mu psi). Unlike splitting in imaginary
time, it has no error from its step, so it can reach this residual at all. It lacks only conjugacy:
- P is parbec's own preconditioner, of both the kinetic and the potential energy, refitted as the state changes;
- it runs on parbec's transforms and compiled loops, and applies H and P once an iteration, with no line search;
- it is tuned beforehand, off the clock. The slowest mode decays in proportion to the step, so the best step is the
  longest stable one, which is found to 2%. Of several shifts of P, each with its best step, the fastest is kept.

The grids are too fine to pin the lattice's orientation. On coarser ones parbec still converges; the baseline stalls.

Times are CPU seconds on one rank, without start-up. parbec's is the median of three runs.
"""

import math
import statistics
import time
from collections.abc import Iterator
from itertools import count, islice, pairwise

import numpy as np

from parbec import Grid, Model, Wavefunction, ground_state, initial_state
from parbec.core.arrays import Array
from parbec.groundstate import sphere
from parbec.model.hamiltonian import Hamiltonian
from parbec.physics.kinetic import apply_derivatives, measure_spectra
from parbec.spectral.convolution import Convolution
from parbec.spectral.padding import Padding
from tools.tables import print_table

TOLERANCE, SIDE, MOST_ITERATIONS = 1e-8, 20.0, 60_000
SHIFTS = (0.5, 1.0, 2.0, 4.0)  # as multiples of the shift that parbec uses
PROBLEMS = (  # beta, Omega, points along a side, vortices
    (100, 0.8, 96, [(0.1, 0), (2, 0.1), (0.9, 1.8), (-1.1, 1.7), (-1.9, 0), (-1, -1.8), (1.1, -1.6)]),
    (500, 0.5, 160, [(2, 0.1), (0.5, 1.9), (-1.7, 1.2), (-1.6, -1.1), (0.7, -2)]),
)


def imaginary_time(psi: Wavefunction, model: Model, step: float, factor: float) -> Iterator[tuple[float, float]]:
    """Relax psi in place without end, giving the energy and the residual before each step."""
    grid, hamiltonian = psi.grid, Hamiltonian(psi.grid, model)
    derivatives, gradient = np.zeros((2, *grid.local_shape), complex)
    potential = np.empty(grid.local_shape)
    convolution = Convolution(grid, Padding(grid.points, grid.points, grid.last_axis, real=False), grid.spacing)
    field, flat_gradient = psi.values.reshape(-1), gradient.reshape(-1)
    state, shift = (field, derivatives.reshape(-1), potential.reshape(-1)), 0.0

    def divide(spectrum: Array, lines: slice) -> None:
        sphere.divide_by_kinetic(spectrum, convolution.along, convolution.across[:, lines], shift, convolution.scale)

    for iteration in count():
        apply_derivatives(grid, psi.values, hamiltonian.equation.omega(0.0), derivatives)
        linear, terms = grid.overlap(psi.values, derivatives), hamiltonian.potential_energy(psi, potential)
        mu = linear + terms.expectation
        square = sphere.residual_products(*state, mu, field)[0]
        yield linear + sum(terms.by_term.values()), math.sqrt(square * grid.cell_volume)
        if iteration % 50 == 0:
            shift = factor * (measure_spectra(grid, psi.values).kinetic + terms.by_term["contact"])
        sphere.weigh_residual(*state, mu, shift, flat_gradient)
        convolution.apply(gradient, divide)
        sphere.weigh_again(*state, mu, shift, flat_gradient)
        square = sphere.combine(1 / step, field, 0.0, field, flat_gradient)
        field.view(float)[...] *= 1 / math.sqrt(square * grid.cell_volume)


def longest_stable_step(near_minimum: Wavefunction, model: Model, factor: float) -> float:
    """By bisection. A step is stable if the energy falls at each of 300 iterations."""
    stable, unstable = 0.0, 4.0
    while unstable - stable > 0.02 * unstable:
        step = (stable + unstable) / 2
        flow = islice(imaginary_time(near_minimum.copy(), model, step, factor), 300)
        falls = all(after < before + 1e-12 for (before, _), (after, _) in pairwise(flow))
        stable, unstable = (step, unstable) if falls else (stable, step)
    return stable


def best_settings(near_minimum: Wavefunction, model: Model) -> tuple[float, float]:
    """The step and the factor on the shift that lower the energy most in 500 iterations."""
    candidates = [(longest_stable_step(near_minimum, model, factor), factor) for factor in SHIFTS]
    return min(candidates, key=lambda pair: next(islice(imaginary_time(near_minimum.copy(), model, *pair), 500, None)))


def compare(beta: float, omega: float, points: int, vortices: list[tuple[float, float]]) -> list[str]:
    """The row of the table for one problem."""
    model, grid = Model(beta=beta, omega=omega), Grid(points=[points] * 2, size=[SIDE] * 2)
    guess = initial_state(grid, model, state="thomas-fermi", vortices=vortices)
    rough = guess.copy()
    ground_state(rough, model, tolerance=1e-3, starts=1)
    step, factor = best_settings(rough, model)

    times = []
    for _ in range(3):
        psi, began = guess.copy(), time.process_time()
        found = ground_state(psi, model, tolerance=TOLERANCE, starts=1)
        times.append(time.process_time() - began)
    ours = statistics.median(times)

    began = time.process_time()
    flow = enumerate(imaginary_time(guess, model, step, factor))
    iterations, (energy, residual) = next((n, now) for n, now in flow if now[1] <= TOLERANCE or n == MOST_ITERATIONS)
    theirs = time.process_time() - began
    if not (residual <= TOLERANCE and abs(energy - found.energy) < 1e-9):
        raise SystemExit(f"the baseline ended at E = {energy}, residual {residual:.1e}; parbec at E = {found.energy}")
    return [
        f"beta = {beta}, Omega = {omega}, {points}^2",
        f"{found.energy:.7f}",
        f"{ours:.2f} s, {found.iterations} iterations",
        f"{theirs:.1f} s, {iterations} iterations (step {step:.2f}, shift x {factor:g})",
        f"{theirs / ours:.1f}",
    ]


def main() -> None:
    header = ["Problem", "Energy", "parbec", "Imaginary time", "Speed-up"]
    print_table(header, (compare(*problem) for problem in PROBLEMS))


if __name__ == "__main__":
    main()
