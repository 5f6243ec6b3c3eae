"""Optimise a splitting scheme of order 4: `python -m tools.scheme_design STAGES ERROR GAIN`.

A symmetric scheme with more stages than its order needs has free coefficients. Published ones use them to minimise the
error's leading term, which dominates only at short steps. Here they minimise the true error of one-dimensional
condensates at long steps, where most of it comes from fast modes that the potential substeps sample badly. Each problem
gets GAIN times fewer stages than Blanes and Moan's schemes need for the ERROR. The order conditions hold exactly, and
every potential substep lies inside the step. There are many minima of about equal worth, so another seed may give other
coefficients.

The schemes "long 6" and "long 9" are minima for `6 1e-4 1.3` and `9 1e-6 1.5`.
"""

import argparse
import dataclasses
from collections.abc import Sequence

import numpy as np
from scipy import fft

from parbec.core.arrays import Array
from parbec.timestepping.schemes import SRKN6B, SRKN11B, Scheme

POINTS, STAGES_PER_RUN, REFERENCE_STEPS, CALIBRATION_TIME = 128, 100, 250, 1.5
# The trap's frequency, the interaction and the box; and the trap, shift and dark solitons of the initial condition.
PROBLEMS: list[tuple[float, float, float, float, float, list[float]]] = [
    (1.0, 40, 20, 1.0, 0.8, [0.7]),
    (2.0, 16, 16, 2.0, 0.5, [0.0]),
    (1.25, 100, 22, 1.0, 0.3, []),
    (1.0, 8, 24, 1.5, 1.2, []),
    (1.1, 30, 19, 1.0, 0.5, [0.0]),
    (0.9, 50, 23, 1.0, 0.0, [-1.0, 1.6]),
    (1.0, -3, 16, 1.0, 0.7, []),
]


class Condensate:
    """A one-dimensional test problem, whose arguments are a row of PROBLEMS."""

    def __init__(
        self, trap: float, strength: float, size: float, first_trap: float, shift: float, solitons: Sequence[float]
    ) -> None:
        spacing = size / POINTS
        x, k = (np.arange(POINTS) - POINTS / 2) * spacing, 2 * np.pi * fft.fftfreq(POINTS, spacing)
        self.strength, self.trap, self.energies = strength, (trap * x) ** 2 / 2, k**2 / 2
        psi, well = np.exp(-(x**2) / 4) + 0j, (first_trap * x) ** 2 / 2
        for _ in range(1500):
            density = np.abs(psi) ** 2
            action = fft.ifft(self.energies * fft.fft(psi)) + (well + strength * density) * psi
            residual = action - np.vdot(psi, action).real / density.sum() * psi
            psi -= fft.ifft(fft.fft(residual) / (self.energies + well.max() + 3 * abs(strength) * density.max()))
            psi /= np.linalg.norm(psi) * np.sqrt(spacing)
        for place in solitons:
            psi *= np.tanh(0.9 * (x - place) * np.sqrt(strength * np.interp(place, x, np.abs(psi) ** 2)))
        self.initial = fft.ifft(fft.fft(psi) * np.exp(-1j * k * shift)) / (np.linalg.norm(psi) * np.sqrt(spacing))

    def run(self, potential: Array, kinetic: Array, time: float, steps: int) -> Array:
        """The last states as real unit vectors, for schemes that are given as rows."""
        psi, step = np.tile(self.initial, (len(potential), 1)), time / steps
        factors = [*np.exp(-1j * step * kinetic.T[:, :, None] * self.energies), None]
        for _ in range(steps):
            for shares, factor in zip(potential.T, factors, strict=True):
                psi *= np.exp(-1j * step * shares[:, None] * (self.trap + self.strength * np.abs(psi) ** 2))
                psi = psi if factor is None else fft.ifft(factor * fft.fft(psi))
        return np.asarray(psi.view(float) / np.linalg.norm(self.initial))

    def run_one(self, scheme: Scheme, time: float, steps: int) -> Array:
        return self.run(np.array([scheme.potential]), np.array([scheme.kinetic]), time, steps)

    def stage_for(self, error: float) -> float:
        """The time that a stage of the better published scheme may cover."""
        exact, stages = self.run_one(SRKN11B, CALIBRATION_TIME, REFERENCE_STEPS), []
        for scheme in (SRKN6B, SRKN11B):
            steps = 2
            while np.linalg.norm(self.run_one(scheme, CALIBRATION_TIME, steps) - exact) > error:
                steps += 1 + steps // 15
            stages.append(steps * scheme.cost)
        return CALIBRATION_TIME / min(stages)


@dataclasses.dataclass
class Family:
    """Symmetric schemes of some stages. A row of free coefficients holds the first potential ones, then the kinetic."""

    stages: int

    def shares(self, free: Array) -> tuple[Array, Array]:
        def mirrored(half: Array, count: int) -> Array:
            middle = [(1 - 2 * half.sum(-1, keepdims=True)) / (2 - count % 2)] * (2 - count % 2)
            return np.concatenate([half, *middle, half[..., ::-1]], -1)

        split = self.stages // 2
        return mirrored(free[..., :split], self.stages + 1), mirrored(free[..., split:], self.stages)

    def times(self, free: Array) -> Array:
        return np.insert(np.cumsum(self.shares(free)[1], -1), 0, 0, -1)

    def conditions(self, free: Array) -> tuple[Array, Array]:
        """How far order 4 is missed, and the derivatives of that, by a complex step."""
        moved = free[..., None, :] + 1e-30j * np.eye(free.shape[-1])
        b, c = self.shares(moved)[0], self.times(moved)
        pull = c * np.cumsum(b, -1) - np.cumsum(b * c, -1)
        misses = np.stack([(b * c**2).sum(-1) - 1 / 3, (b * pull).sum(-1) - 1 / 6], -2)
        return misses[..., 0].real, 1e30 * misses.imag

    def drawn(self, generator: np.random.Generator) -> Array:
        """A trapezoidal rule in which some potential substeps are split into two large, opposite ones.

        A very short kinetic substep lies between the two.
        """
        half = self.stages // 2
        short = np.r_[False, generator.random(self.stages - half - 1) < 0.4]
        short = np.r_[short, short[:half][::-1]]
        kinetic = np.where(short, -0.01, generator.uniform(0.7, 1.3, self.stages))
        kinetic = (kinetic + kinetic[::-1]) / (2 * kinetic.sum())
        pairs = short * generator.uniform(-1, 1, self.stages)
        potential = np.r_[kinetic / 2 + pairs, 0] + np.r_[0, kinetic / 2 - pairs]
        return np.asarray(np.r_[potential[:half], kinetic[: self.stages - 1 - half]])

    def of_order_4(self, free: Array) -> Array:
        """The nearest rows of order 4 whose potential substeps lie inside the step. Some may be lost."""
        for _ in range(16):
            misses, slopes = self.conditions(free)
            change = (np.linalg.pinv(slopes) @ misses[..., None])[..., 0]
            free = free - change / np.maximum(1, 10 * np.linalg.norm(change, axis=-1, keepdims=True))
        return np.asarray(free[(np.abs(self.conditions(free)[0]).max(-1) < 1e-15) & (self.times(free).min(-1) >= 0)])


class Optimiser:
    """Minimises the error of the PROBLEMS over a family of schemes."""

    def __init__(self, stages: int, error: float, gain: float) -> None:
        self.family, self._error, self._steps = Family(stages), error, max(4, round(STAGES_PER_RUN / stages))
        self._runs = []
        for condensate in (Condensate(*problem) for problem in PROBLEMS):
            time = gain * condensate.stage_for(error) * stages * self._steps
            self._runs.append((condensate, time, condensate.run_one(SRKN11B, time, REFERENCE_STEPS)))

    def residuals(self, free: Array) -> Array:
        """By scheme, problem and point, in units of the wanted error."""
        shares = self.family.shares(free)
        return np.stack([each.run(*shares, t, self._steps) - exact for each, t, exact in self._runs], 1) / self._error

    def scores(self, free: Array) -> Array:
        """A mean of the errors in which no one problem dominates."""
        return np.asarray(np.mean(np.sqrt(np.linalg.norm(self.residuals(free), axis=-1)), -1) ** 2)

    def refined(self, free: Array, iterations: int) -> tuple[float, Array]:
        """Levenberg and Marquardt's method, along the surface on which the order is 4."""
        score, damping = float(self.scores(free[None])[0]), 1e-3
        for _ in range(iterations):
            tangents = np.linalg.svd(self.family.conditions(free)[1])[2][2:]
            residuals = self.residuals(np.vstack([free, free + 1e-7 * tangents]))
            residuals *= np.linalg.norm(residuals[0], axis=-1, keepdims=True) ** -0.75
            here, *nearby = residuals.reshape(len(residuals), -1)
            slopes = (np.array(nearby) - here) / 1e-7
            normal = slopes @ slopes.T
            unit = np.trace(normal) / len(normal) * np.eye(len(normal))
            moves = [np.linalg.solve(normal + f * damping * unit, slopes @ here) for f in (0.1, 1, 10)]
            tried = self.family.of_order_4(free - np.array(moves) @ tangents)
            scores = self.scores(tried) if len(tried) else np.array([np.inf])
            if scores.min() < score:
                score, free, damping = float(scores.min()), tried[scores.argmin()], damping / 3
            else:
                damping *= 100
        return score, free

    def best(self, starts: int, seed: int) -> tuple[float, Array]:
        generator = np.random.default_rng(seed)
        free = self.family.of_order_4(np.array([self.family.drawn(generator) for _ in range(20 * starts)]))
        found = [self.refined(row, 8) for row in free[np.argsort(self.scores(free))[:starts]]]
        found.sort(key=lambda pair: pair[0])
        return min((self.refined(row, 40) for _, row in found[: 1 + starts // 8]), key=lambda pair: pair[0])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("stages", type=int)
    parser.add_argument("error", type=float)
    parser.add_argument("gain", type=float)
    parser.add_argument("--starts", type=int, default=40, help="the number of initial guesses")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    optimiser = Optimiser(arguments.stages, arguments.error, arguments.gain)
    score, free = optimiser.best(arguments.starts, arguments.seed)
    potential, kinetic = optimiser.family.shares(free)
    print(f"The mean error is {score:.3g} times {arguments.error:g}.")
    print(f"Potential substeps: {potential.tolist()}\nKinetic substeps: {kinetic.tolist()}")


if __name__ == "__main__":
    main()
