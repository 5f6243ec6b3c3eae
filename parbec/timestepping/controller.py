"""The step-size controller: from an error estimate to a scheme and a time step. It touches no field, and needs no MPI.

An error estimate is turned into a frequency: that of an oscillation on which the scheme would err as much (see
`Scheme`). The frequency predicts the error of other steps and, roughly, of other schemes. All that is kept is rounded
to a few digits, so that round-off, which varies with the number of ranks, decides nothing.
"""

import math
from dataclasses import dataclass, field

from parbec.core import values
from parbec.core.errors import InputError
from parbec.core.values import rounded
from parbec.model.equation import Equation
from parbec.spectral.workload import Workspace
from parbec.timestepping import schemes
from parbec.timestepping.schemes import Scheme
from parbec.timestepping.stability import RESONANCES, Stability

DEFAULT_TOLERANCE, TOLERANCES = 1e-6, (1e-12, 0.1)
ROUND_OFF = 1e-14  # a difference that round-off alone may make
ESTIMATE_WORKSPACE: Workspace = {"coarse": complex, "fine": complex}  # the two results that an error estimate compares
_SHRINK, _GROW, _LEAP = 0.9, 1.2, 3.0  # a step changes only by more than the first two factors, and at most by the last
_GAIN = 1.2  # another scheme must promise to be so much cheaper
_FEWEST_STEPS = 6
_MOST_DECAY = 2.0  # in a step of high order, whose backward substeps undo decay, and would blow a faster one up
# A resonance is avoided if the bound on its growth over the whole run exceeds this exponent. In a trap a fast mode
# spends little time in the cloud. What does grow, the error estimates see while it is still below the tolerance.
_MOST_GROWTH, _SLOWER_IN_A_TRAP, _HARMLESS = 25.0, 3.5, 1e-4
_MARGIN = 0.8666  # the share of the stability limit that is used
_MOST_BEAT = 2.5  # the phase of a coupling in a step; with more, an error estimate may miss a resonance altogether
_MOST_PHASE = 0.2  # from the interaction, in a substep; with more, a mode could blow up between two estimates


def checked_tolerance(tolerance: float | None) -> float:
    """The tolerance of the adaptive step, or its default."""
    tolerance = DEFAULT_TOLERANCE if tolerance is None else values.positive(tolerance, "tolerance")
    if not TOLERANCES[0] <= tolerance <= TOLERANCES[1]:
        raise InputError(f"must be between {TOLERANCES[0]:g} and {TOLERANCES[1]:g}, not {tolerance:g}", "tolerance")
    return tolerance


@dataclass
class ControllerState:
    """State of the step-size controller. All fields are JSON values, and are stored in checkpoints."""

    scheme: str = ""
    dt: float = 0.0
    limit: str = "tolerance"  # what keeps the step from being longer
    frequency: float = 0.0
    estimated: str = ""  # the scheme of the last error estimate
    biases: dict[str, float] = field(default_factory=dict)  # by scheme: the frequency that it sees, over the common one
    interaction: float = 0.0  # `Indicators.peak_interaction`
    decay: float = 0.0  # `Indicators.decay_rate`
    coupling: float = 0.0  # `Levels.frequency`


class StepSizeController:
    """Spreads `tolerance` evenly over the time `budget`. Steps must also end on the multiples of `every`."""

    def __init__(self, equation: Equation, tolerance: float, order: int | None, budget: float, every: float) -> None:
        self.tolerance, self.budget, self._every, self._equation = tolerance, budget, every, equation
        self.schemes = {scheme.name: scheme for scheme in schemes.suited_to(equation, order)}
        lenient = tolerance <= _HARMLESS and not equation.untrapped_axes
        self._most_growth = _MOST_GROWTH * (_SLOWER_IN_A_TRAP if lenient else 1)
        self.state = ControllerState()

    @property
    def scheme(self) -> Scheme:
        return self.schemes[self.state.scheme]

    def joined(self, scheme: Scheme) -> int:
        """How many of the breakpoints that a short pulse makes for Strang splitting the scheme may pass in a step."""
        return 1 if scheme.order == 2 else min(max(round(100 * self.tolerance**0.25), 1), 4)

    def guess(self, frequency: float, duration: float) -> None:
        """Choose a first step, with no error estimate to go by. The run lasts for `duration` in all."""
        self.state.frequency = rounded(max(frequency, 1e-3 / self.budget))
        self._choose(math.inf, math.inf, duration)

    def accepts(self, error: float, step: float, window: float, spacing: float, duration: float) -> bool:
        """Choose anew, given that steps of length `step` erred by `error` over a `window`. Tells whether they stand.

        The breakpoints ahead are `spacing` apart.
        """
        state, scheme = self.state, self.scheme
        bias, held = state.biases.get(scheme.name, 1.0), state.frequency
        rate = max(rounded(error, 2), ROUND_OFF) / window if math.isfinite(error) else math.inf
        seen = (rate / (scheme.roughness * step) ** scheme.order) ** (1 / (scheme.order + 1)) / bias
        if error < ROUND_OFF:  # which gives only a bound
            state.frequency = min(seen, held)
        elif state.estimated == scheme.name:
            state.frequency = max(seen, math.sqrt(seen * held))  # one small estimate is only half trusted
        elif state.estimated and math.isfinite(seen):
            state.biases[scheme.name] = rounded(bias * seen / held)
        else:
            state.frequency = seen
        state.frequency = rounded(min(state.frequency, 2 * (self._stability.fastest + state.coupling) / bias))
        state.estimated = scheme.name
        before = state.dt
        self._choose(max(before, _LEAP * step) / scheme.cost, spacing / self.joined(scheme), duration)
        bearable = self.tolerance / scheme.lasting * max(3 * window / self.budget, 0.1)
        credible = step * state.coupling <= _MOST_BEAT
        return (credible and error <= max(bearable, ROUND_OFF)) or (self.scheme is scheme and state.dt >= before)

    def expect_slower(self) -> None:
        """The cloud has expanded, so trust the next error estimate, however low."""
        self.state.frequency = rounded(self.state.frequency / 3)

    def growth_rate(self) -> float:
        """A bound on the rate at which the present steps can make any mode grow by resonance."""
        reached = min(int(self.state.dt * self._stability.fastest / math.pi), RESONANCES)
        return self.state.interaction * max(map(self.scheme.resonance, range(1, reached + 1)), default=0.0)

    @property
    def _stability(self) -> Stability:
        return Stability(self._equation.box, float(self._equation.atomic_masses.min()), self.state.interaction)

    def _choose(self, longest_substep: float, spacing: float, duration: float) -> None:
        state = self.state
        options = {name: self._longest_step(scheme, duration) for name, scheme in self.schemes.items()}

        def cost(name: str) -> float:
            scheme = self.schemes[name]
            step = _dividing(min(spacing * self.joined(scheme), self._every), options[name][0])
            return scheme.cost / step / (_GAIN if name == state.scheme else 1)

        name = min(options, key=cost)
        dt, limit = options[name]
        dt = _dividing(self._every, rounded(min(dt, longest_substep * self.schemes[name].cost), 2))
        if name != state.scheme or not _SHRINK < dt / state.dt < _GROW:
            state.scheme, state.dt, state.limit = name, dt, limit

    def _longest_step(self, scheme: Scheme, duration: float) -> tuple[float, str]:
        """The longest step that the scheme may take, and what limits it."""
        state, stability = self.state, self._stability
        frequency = state.frequency * state.biases.get(scheme.name, 1.0)
        # What errs as if it were faster than the highest mode of the grid is not smooth, and no step would cure it.
        frequency, limit = min((frequency, "tolerance"), (1.9 * (stability.fastest + state.coupling), "roughness"))
        rate = self.tolerance / (scheme.lasting * self.budget)
        accurate = (rate / frequency) ** (1 / scheme.order) / (scheme.roughness * frequency)
        limits = [(accurate, limit), (self.budget / _FEWEST_STEPS, "length")]
        if state.coupling:
            limits.append((_SHRINK * _MOST_BEAT / state.coupling, "coupling"))
        if state.interaction:
            resonant = _MARGIN * stability.limit(scheme, self._most_growth / (state.interaction * duration))
            gentle = max(_MARGIN * stability.limit(schemes.STRANG), _MOST_PHASE * scheme.cost / state.interaction)
            limits.append((min(resonant, gentle), "stability"))
        if scheme.order > 2 and (decay := state.decay + 2 * self._equation.damping * stability.fastest):
            limits.append((_MOST_DECAY / decay, "decay"))
        return min(limits)


def _dividing(interval: float, step: float) -> float:
    """The longest step up to this one that divides the interval."""
    return interval / math.ceil(interval / step - 1e-6) if step / 1e6 < interval < 1e6 * step else min(interval, step)
