"""The generator of valid, very small, dimensionless cases. Each feature is one function in `FEATURES`.

A feature changes the draft, unless it does not go with what is there already. It has its own random stream, so adding
or leaving out one feature does not change what the others draw.
"""

import math
import random
from collections.abc import Callable, Collection
from typing import Any

Table = dict[str, Any]
ATOMS = 3000  # in a norm of 1


class Draft:
    """A case in the making. It starts as one stage of dynamics of a repulsive gas in 2D, on a fixed grid."""

    def __init__(self) -> None:
        self.random = random.Random()
        self.grid: Table = {"points": [30, 28], "size": [11.5, 11.0]}
        self.model: Table = {"trap": [1.0, 1.15], "kappa": 5.0, "epsilon": 0.4}
        self.stages: list[Table] = [{"duration": 0.2, "dt": 0.005}]
        self.components: dict[str, Table] = {}
        self.initial: Table = {}
        self.output: Table = {"observables_every": 0.1}
        self.sections: Table = {}  # any others, by name

    def case(self) -> Table:
        """The finished case, as `parbec.run` takes it."""
        parts = {"grid": self.grid, "model": self.model, "components": self.components, "initial": self.initial}
        return {name: part for name, part in parts.items() if part} | self.sections | self._dynamics()

    def _dynamics(self) -> Table:
        return {"dynamics": self.stages, "output": self.output} if self.stages else {}

    @property
    def axes(self) -> str:
        return "xyz"[: len(self.model["trap"])]

    @property
    def repeats(self) -> list[str]:
        return self.grid.get("repeats", [])

    @property
    def finite_axes(self) -> list[str]:
        return [axis for axis in self.axes if axis not in self.repeats]

    @property
    def equal_masses(self) -> bool:
        return all("mass_ratio" not in table for table in self.components.values())

    def number(self, low: float, high: float) -> float:
        """A random number with few digits."""
        return float(f"{self.random.uniform(low, high):.3g}")

    def chance(self, probability: float) -> bool:
        return self.random.random() < probability

    def stage(self) -> Table:
        """One of the stages."""
        return self.random.choice(self.stages)

    def vector(self, low: float, high: float) -> list[float]:
        """A number for each axis, which is 0 along an infinite one."""
        return [0.0 if axis in self.repeats else self.number(low, high) for axis in self.axes]

    def wave(self) -> str:
        """A smooth formula of order 1, which is periodic along an infinite axis."""
        axis = self.random.choice(self.axes)
        if axis in self.repeats:
            return f"cos(2 * pi * {axis} / {self.grid['size'][self.axes.index(axis)]} + {self.number(0, 3)})"
        return f"exp(-({axis} - {self.number(-1, 1)})^2 / {self.number(2, 4)})"

    def ramp(self, start: float, time: str = "t") -> str:
        """A formula that goes from `start` to at most 1.2 times that: smoothly, with a kink, or with a jump."""
        moment = self.number(0.03, 0.17)
        shapes = [f"sin(5 * {time})", f"min(1, {time} / {moment})", f"({time} > {moment})"]
        return f"{start} * (1 + {self.number(0.05, 0.2)} * {self.random.choice(shapes)})"


def three_dimensions(draft: Draft) -> None:
    draft.grid.update(points=[20, 18, 16], size=[9.2, 8.6, 7.6])
    draft.model["trap"].append(1.45)
    draft.stages[0]["dt"] = 0.01
    del draft.model["epsilon"]


def uneven_numbers(draft: Draft) -> None:
    draft.grid["points"] = [points + draft.random.choice([-2, 0, 0, 1, 2, 5]) for points in draft.grid["points"]]
    draft.model["trap"] = [round(value * draft.number(0.96, 1.04), 3) for value in draft.model["trap"]]
    draft.model["kappa"] = draft.number(2, 9)


def coarse_grid(draft: Draft) -> None:
    """The verdict should then be near its limit, on either side."""
    draft.grid["points"] = [round(points * draft.number(0.5, 0.8)) for points in draft.grid["points"]]
    draft.grid["size"] = [round(side * draft.number(0.6, 1), 1) for side in draft.grid["size"]]


def boundaries(draft: Draft) -> None:
    each = [draft.random.choice(["periodic", "dirichlet"]) for _ in draft.axes]
    draft.grid["boundary"] = draft.random.choice(["periodic", each])


def tube_or_sheet(draft: Draft) -> None:
    draft.grid["repeats"] = sorted(draft.random.sample(draft.axes, draft.random.randint(1, len(draft.axes) - 1)))
    for index in map(draft.axes.index, draft.repeats):
        draft.model["trap"][index] = 0
        draft.grid["size"][index], draft.grid["points"][index] = draft.number(3, 5), draft.random.choice([12, 15, 16])
        if isinstance(draft.grid.get("boundary"), list):
            draft.grid["boundary"][index] = "periodic"


def stages(draft: Draft) -> None:
    draft.stages += [{"duration": draft.number(0.05, 0.2)} for _ in range(draft.random.randint(1, 2))]
    if draft.chance(0.5):
        draft.stages[-1] = {"until": round(sum(stage["duration"] for stage in draft.stages), 6)}


def rotation(draft: Draft) -> None:
    if not {"x", "y"} & set(draft.repeats):
        draft.model["omega"] = draft.number(0.1, 0.4) * draft.random.choice([1, -1])


def mixture(draft: Draft) -> None:
    names = draft.random.choice(["ab", "ab", "ab", "abc"])
    draft.components = {name: {} for name in names}
    draft.components["a"]["share"] = draft.random.choice([0, 0.3, 0.45, 0.6, 0.7])
    own = [draft.model["kappa"] * draft.number(0.9, 1.2) for _ in names]
    mutual = draft.model["kappa"] * draft.number(0.2, 0.7)  # miscible, so that the ground state is unique
    draft.model["kappa"] = [[round(own[j] if j == k else mutual, 3) for k in range(len(own))] for j in range(len(own))]


def unequal_components(draft: Draft) -> None:
    if draft.components:
        trap = [round(value * draft.number(0.95, 1.1), 3) for value in draft.model["trap"]]
        options = {"mass_ratio": draft.number(0.9, 1.4), "trap": trap, "potential": f"0.4 * {draft.wave()}"}
        draft.components["b"].update(draft.random.sample(list(options.items()), draft.random.randint(1, 3)))


def rabi_coupling(draft: Draft) -> None:
    if len(draft.components) == 2:
        draft.model.update(rabi=draft.number(0.5, 4), detuning=draft.number(-1, 1))


def spin_one(draft: Draft) -> None:
    if not draft.components:
        draft.model.update(spin=1, kappa_spin=draft.number(0.3, 1) * draft.random.choice([1, -1]))
        draft.model.update(zeeman_linear=draft.number(0.05, 0.2), zeeman_quadratic=draft.number(0.3, 1))
        shares = draft.random.choice([(0, 1, 0), (0.5, 0.3, 0.2), (0.7, 0, 0.3)])
        draft.components = {name: {"share": n} for name, n in zip(("plus", "zero", "minus"), shares, strict=True)}


def dipoles(draft: Draft) -> None:
    if "spin" in draft.model:
        return
    draft.model["lambda"] = draft.number(0.3, 1.2)
    if draft.chance(0.7):
        draft.model["dipole_axis"] = [draft.number(-0.5, 0.5), draft.number(-0.5, 0.5), 1]
    if draft.components:
        draft.components["b"]["moment"] = draft.random.choice([0, 0.7, -0.5, 1])
    if len(draft.axes) == 2 and draft.equal_masses and draft.chance(0.5):
        draft.model["reduction"] = "sam"


def other_dipole_solver(draft: Draft) -> None:
    if "lambda" in draft.model:
        solvers = ["periodic", "cutoff", *["dirichlet"] * ("reduction" not in draft.model)]
        draft.model["dipole_solver"] = "periodic" if draft.repeats else draft.random.choice(solvers)


def potential(draft: Draft) -> None:
    in_time = draft.random.choice(["", " * cos(4 * t)", " * (t < 0.07)"])
    draft.model["potential"] = f"{draft.number(-1, 1.5)} * {draft.wave()} * {draft.wave()}{in_time}"


def loss(draft: Draft) -> None:
    if draft.equal_masses or len(draft.axes) == 3:
        draft.model["loss"] = draft.number(0.5, 5)


def absorption(draft: Draft) -> None:
    draft.model["absorption"] = f"{draft.number(0.1, 1)} * {draft.wave()}^2"


def damping(draft: Draft) -> None:
    draft.model["damping"] = draft.number(0.01, 0.1)


def quench(draft: Draft) -> None:
    ranges = {"kappa": (3, 9), "lambda": (0, 1), "omega": (-0.3, 0.3), "rabi": (0, 3), "zeeman_quadratic": (-0.5, 0.5)}
    options: Table = {key: draft.number(*ends) for key, ends in ranges.items() if key in draft.model}
    options |= {key: draft.ramp(value, "tau") for key, value in options.items() if draft.chance(0.3)}
    options |= {key: 0 for key in ("potential", "absorption", "loss", "damping") if key in draft.model}
    options["trap"] = draft.vector(0.8, 1.4) if draft.chance(0.8) else draft.vector(0, 0)
    for key in draft.random.sample(list(options), 2):
        draft.stage().setdefault("model", {})[key] = options[key]


def component_quench(draft: Draft) -> None:
    if "b" in draft.components:
        options: Table = {"shift": draft.vector(-0.3, 0.3), "imprint": f"exp(0.5j * {draft.wave()})"}
        options |= {"trap": draft.vector(0.9, 1.3), "potential": f"0.5 * {draft.wave()}"}
        options |= {"moment": 0.4} if "lambda" in draft.model else {}
        draft.stage()["components"] = {"b": dict([draft.random.choice(list(options.items()))])}


def ramps(draft: Draft) -> None:
    for key in ("omega", "kappa", "lambda", "rabi", "detuning", "kappa_spin", "zeeman_quadratic", "loss"):
        if isinstance(draft.model.get(key), float) and draft.chance(0.6):
            draft.model[key] = draft.ramp(draft.model[key])
    for key in ("trap", "dipole_axis"):
        if key in draft.model and draft.model[key][0] and draft.chance(0.5):
            draft.model[key][0] = draft.ramp(draft.model[key][0])


def lee_huang_yang(draft: Draft) -> None:
    if len(draft.axes) == 2 or len(draft.components) > 2 or not draft.equal_masses:
        return
    if draft.components or "lambda" in draft.model:
        draft.model["lhy_atoms"] = ATOMS
        return
    factor = 128 / 3 * math.sqrt(math.pi) * ATOMS**1.5 / (4 * math.pi * ATOMS) ** 2.5
    for model in (draft.model, *(stage.get("model", {}) for stage in draft.stages)):
        if "kappa" in model:
            model["lhy"] = f"{factor} * ({model['kappa']})^2.5"


def ground_state(draft: Draft) -> None:
    draft.sections["ground_state"] = {"tolerance": 1e-9} | ({"starts": 1} if draft.chance(0.8) else {})


def modes(draft: Draft) -> None:
    if "ground_state" in draft.sections and len(draft.axes) == 2:
        draft.sections["excitations"] = {"count": draft.random.randint(2, 3), "tolerance": 1e-7}
        if draft.repeats and draft.chance(0.5):
            draft.sections["excitations"]["quasi_momenta"] = [0, draft.number(0.1, 0.5)]


def excited_mode(draft: Draft) -> None:
    for stage in draft.stages if "excitations" in draft.sections else ():
        if draft.chance(0.7):
            stage.update(mode=draft.random.randrange(2), mode_amplitude=draft.number(0.03, 0.1))


def initial_formula(draft: Draft) -> None:
    gaussian = " + ".join(f"({axis} - {draft.number(-0.3, 0.3)})^2" for axis in draft.finite_axes)
    draft.initial["psi"] = f"exp(-({gaussian}) / 2 + 0.5j * {draft.wave()})"


def vortices(draft: Draft) -> None:
    if "ground_state" not in draft.sections and not {"x", "y"} & set(draft.repeats):
        table = draft.random.choice([draft.initial, *draft.components.values()])
        table["vortices"] = [[draft.number(-1, 1), draft.number(-1, 1), draft.random.choice([1, -1])]]
        draft.output["count_vortices"] = True


def shift(draft: Draft) -> None:
    draft.stage()["shift"] = draft.vector(-0.5, 0.5)


def imprint(draft: Draft) -> None:
    draft.stage()["imprint"] = draft.random.choice([f"exp(1j * {draft.wave()})", f"1 + 0.3 * {draft.wave()}"])


def noise(draft: Draft) -> None:
    table = draft.random.choice([draft.initial, *draft.stages])
    table.update(noise=draft.number(0.005, 0.03), seed=draft.random.randrange(100))


def higher_order(draft: Draft) -> None:
    if not draft.model.keys() & {"loss", "absorption", "damping"}:
        draft.stages[0].update(order=draft.random.choice([4, 6]), dt=0.02)


def long_steps(draft: Draft) -> None:
    draft.stages[0]["dt"] = draft.number(0.015, 0.04)


def adaptive_steps(draft: Draft) -> None:
    stage = draft.stage()
    stage.pop("dt", None)
    stage["tolerance"] = draft.random.choice([1e-4, 1e-5, 1e-6])


def automatic_grid(draft: Draft) -> None:
    if len(draft.axes) == 3 and (draft.components or "lambda" in draft.model):  # these would take seconds
        return
    draft.grid["tolerance"] = draft.random.choice([1e-4, 1e-5, 1e-6]) if len(draft.axes) == 2 else 1e-4
    del draft.grid["points"]
    if "dipole_solver" not in draft.model and draft.chance(0.8):
        sides = zip(draft.axes, draft.grid.pop("size"), strict=True)
        if draft.repeats:
            draft.grid["size"] = [side if axis in draft.repeats else "auto" for axis, side in sides]
    if "dt" in draft.stages[0]:  # it must be stable on whatever grid is chosen
        draft.stages[0]["dt"] = 0.004


def output(draft: Draft) -> None:
    draft.output.update(observables_every=draft.number(0.03, 0.15), snapshots_every=draft.number(0.1, 0.3))
    draft.output["frame"] = draft.random.choice(["eulerian", "lagrangian"])


def no_dynamics(draft: Draft) -> None:
    if "ground_state" in draft.sections:
        draft.stages = []


# With its probability. A feature sees only those above it.
FEATURES: list[tuple[Callable[[Draft], None], float]] = [
    (three_dimensions, 0.15),
    (uneven_numbers, 1),
    (coarse_grid, 0.2),
    (boundaries, 0.35),
    (tube_or_sheet, 0.2),
    (stages, 0.45),
    (rotation, 0.4),
    (mixture, 0.3),
    (unequal_components, 0.6),
    (rabi_coupling, 0.5),
    (spin_one, 0.17),
    (dipoles, 0.4),
    (other_dipole_solver, 0.3),
    (potential, 0.4),
    (loss, 0.2),
    (absorption, 0.15),
    (damping, 0.2),
    (quench, 0.5),
    (component_quench, 0.5),
    (ramps, 0.4),
    (lee_huang_yang, 0.6),
    (ground_state, 0.55),
    (modes, 0.35),
    (excited_mode, 0.7),
    (initial_formula, 0.3),
    (vortices, 0.35),
    (shift, 0.3),
    (imprint, 0.3),
    (noise, 0.15),
    (higher_order, 0.25),
    (long_steps, 0.15),
    (adaptive_steps, 0.4),
    (automatic_grid, 0.3),
    (output, 0.4),
    (no_dynamics, 0.1),
]


def draw(seed: int, without: Collection[str] = ()) -> tuple[Table, list[str]]:
    """The case of this seed, and the names of its features. Those named in `without` are left out."""
    draft, used = Draft(), []
    for feature, probability in FEATURES:
        draft.random.seed(f"{seed} {feature.__name__}")
        if draft.chance(probability) and feature.__name__ not in without:
            before = repr(draft.case())
            feature(draft)
            used += [feature.__name__] * (repr(draft.case()) != before)
    return draft.case(), used
