"""From a measured error to a scheme and a step. Nothing here touches a field, or needs MPI.

An error is turned into a frequency: that of a flow on which the scheme would err as much (see `Scheme`). The frequency
tells what other steps, and roughly what other schemes, would do. What is kept is rounded to a few digits, so that the
rounding errors of a field, which differ with the number of ranks, decide nothing.
"""

import math
from dataclasses import dataclass, field

from parbec.core import values
from parbec.core.errors import InputError
from parbec.groundstate.workspace import Workspace
from parbec.model.equation import Equation
from parbec.terms.damping import Damping
from parbec.terms.trap import Trap
from parbec.timestepping import schemes
from parbec.timestepping.schemes import Scheme
from parbec.timestepping.stability import highest_energy

DEFAULT_TOLERANCE, TOLERANCES = 1e-6, (1e-12, 0.1)

NOISE = 1e-14  # a difference that rounding alone may make
_SHRINK, _GROW, _LEAP = 0.9, 1.2, 3.0  # a step changes only by more than the first two factors, and at most by the last
_GAIN = 1.2  # another scheme must promise to be so much cheaper
_FEWEST_STEPS = 6
_MOST_DECAY = 2.0  # in a step of high order, a part of which undoes decay, and would blow a faster one up
# A resonance is shunned if the bound on its growth over the whole run exceeds this exponent. In a trap a fast mode
# spends little time in the cloud. What does grow, the trials see while it is still below the tolerance.
_MOST_GROWTH, _SLOWER_IN_A_TRAP, _HARMLESS = 25.0, 3.5, 1e-4
_RESONANCE_MARGIN, _RESONANCES = 0.8, 64
_MOST_PHASE = 0.2  # from the interaction, in a stage; with more, a mode could blow up between two trials


def checked_tolerance(tolerance: float | None) -> float:
    tolerance = DEFAULT_TOLERANCE if tolerance is None else values.positive(tolerance, "tolerance")
    if not TOLERANCES[0] <= tolerance <= TOLERANCES[1]:
        raise InputError(f"must be between {TOLERANCES[0]:g} and {TOLERANCES[1]:g}, not {tolerance:g}", "tolerance")
    return tolerance


def trial_fields() -> Workspace:
    """What a chosen step keeps beside psi and `workspace.of_steps`: the two results of a trial."""
    return {"coarse": complex, "fine": complex}


def rounded(value: float, digits: int = 3) -> float:
    return float(f"{value:.{digits}g}")


@dataclass
class Choice:
    """It goes into a checkpoint as it is."""

    scheme: str = ""
    dt: float = 0.0
    limit: str = "tolerance"  # what keeps the step from being longer
    frequency: float = 0.0
    tried: str = ""  # the scheme of the last trial
    biases: dict[str, float] = field(default_factory=dict)  # by scheme: the frequency that it sees, over the common one
    interaction: float = 0.0  # the energy that the others give an atom at the peak density
    decay: float = 0.0  # the highest rate at which loss or absorption thins the gas anywhere


class StepSizeController:
    """The `tolerance` is spread evenly over the time `budget`. Steps must also end at the multiples of `every`."""

    def __init__(self, equation: Equation, tolerance: float, order: int | None, budget: float, every: float) -> None:
        self.tolerance, self.order, self.budget, self._every = tolerance, order, budget, every
        self._schemes = {scheme.name: scheme for scheme in schemes.suited_to(equation, order)}
        self._highest = highest_energy(equation.box) / float(equation.atomic_masses.min())
        lenient = tolerance <= _HARMLESS and not equation[Trap].open_axes
        self._most_growth = _MOST_GROWTH * (_SLOWER_IN_A_TRAP if lenient else 1)
        self._damping = equation[Damping].rate
        self.choice = Choice()

    @property
    def scheme(self) -> Scheme:
        return self._schemes[self.choice.scheme]

    @property
    def names(self) -> list[str]:
        return list(self._schemes)

    def joined(self, scheme: Scheme) -> int:
        """How many of the cuts that a short pulse makes for Strang's step the scheme may take at once."""
        return 1 if scheme.order == 2 else min(max(round(100 * self.tolerance**0.25), 1), 4)

    def guess(self, frequency: float, interaction: float, decay: float, duration: float) -> None:
        """Choose with no trial to go by. The run lasts for `duration` in all."""
        self.choice = Choice(
            frequency=rounded(max(frequency, 1e-3 / self.budget)), interaction=interaction, decay=decay
        )
        self._choose(math.inf, math.inf, duration)

    def weigh(self, error: float, step: float, window: float, spacing: float, duration: float) -> bool:
        """Take in that steps of length `step` erred by `error` over a `window`, and tell whether they may stand.

        The model's switches ahead are `spacing` apart.
        """
        choice, scheme = self.choice, self.scheme
        bias, held = choice.biases.get(scheme.name, 1.0), choice.frequency
        rate = max(rounded(error, 2), NOISE) / window if math.isfinite(error) else math.inf
        seen = (rate / (scheme.roughness * step) ** scheme.order) ** (1 / (scheme.order + 1)) / bias
        if error < NOISE:  # which gives only a bound
            choice.frequency = min(seen, held)
        elif choice.tried == scheme.name:
            choice.frequency = max(seen, math.sqrt(seen * held))  # a calm moment earns only half the trust
        elif choice.tried and math.isfinite(seen):
            choice.biases[scheme.name] = rounded(bias * seen / held)
        else:
            choice.frequency = seen
        choice.frequency, choice.tried = rounded(min(choice.frequency, 2 * self._fastest / bias)), scheme.name
        before = choice.dt
        self._choose(max(before, _LEAP * step) / scheme.cost, spacing / self.joined(scheme), duration)
        bearable = self.tolerance / scheme.lasting * max(3 * window / self.budget, 0.1)
        return error <= max(bearable, NOISE) or (self.scheme is scheme and choice.dt >= before)

    def relax(self) -> None:
        """The cloud has spread, so the frequency that the next trial sees stands, however low."""
        self.choice.frequency = rounded(self.choice.frequency / 3)

    def growth_rate(self) -> float:
        """A bound on how fast the present steps can pump any mode."""
        reached = min(int(self.choice.dt * self._fastest / math.pi), _RESONANCES)
        return self.choice.interaction * max(map(self.scheme.resonance, range(1, reached + 1)), default=0.0)

    @property
    def _fastest(self) -> float:
        return self._highest + 2 * self.choice.interaction

    def _choose(self, longest_stage: float, spacing: float, duration: float) -> None:
        choice = self.choice
        options = {name: self._step(scheme, duration) for name, scheme in self._schemes.items()}

        def cost(name: str) -> float:
            scheme = self._schemes[name]
            step = _dividing(min(spacing * self.joined(scheme), self._every), options[name][0])
            return scheme.cost / step / (_GAIN if name == choice.scheme else 1)

        name = min(options, key=cost)
        dt, limit = options[name]
        dt = _dividing(self._every, rounded(min(dt, longest_stage * self._schemes[name].cost), 2))
        if name != choice.scheme or not _SHRINK < dt / choice.dt < _GROW:
            choice.scheme, choice.dt, choice.limit = name, dt, limit

    def _step(self, scheme: Scheme, duration: float) -> tuple[float, str]:
        """The longest that the scheme may take, and what sets it."""
        frequency = self.choice.frequency * self.choice.biases.get(scheme.name, 1.0)
        # What errs as if it were faster than the mesh's highest mode is not smooth, and no step would cure it.
        frequency, limit = min((frequency, "tolerance"), (1.9 * self._fastest, "roughness"))
        rate = self.tolerance / (scheme.lasting * self.budget)
        accurate = (rate / frequency) ** (1 / scheme.order) / (scheme.roughness * frequency)
        limits = [(accurate, limit), (self.budget / _FEWEST_STEPS, "length")]
        if interaction := self.choice.interaction:
            exposure, first = interaction * duration, _RESONANCE_MARGIN * math.pi / self._fastest
            harmful = (m for m in range(1, _RESONANCES) if exposure * scheme.resonance(m) > self._most_growth)
            gentle = max(first, _MOST_PHASE * scheme.cost / interaction)
            limits.append((min(first * next(harmful, math.inf), gentle), "stability"))
        if scheme.order > 2 and (decay := self.choice.decay + 2 * self._damping * self._fastest):
            limits.append((_MOST_DECAY / decay, "decay"))
        return min(limits)


def _dividing(interval: float, step: float) -> float:
    """The longest step up to this one that divides the interval."""
    return interval / math.ceil(interval / step - 1e-6) if step / 1e6 < interval < 1e6 * step else min(interval, step)
