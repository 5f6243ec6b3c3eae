"""The initial condition of a component: the arguments of `initial_state`, checked. It needs no MPI."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from parbec.core import messages, values
from parbec.core.errors import InputError, keyed
from parbec.importers.request import Request, requested
from parbec.model.equation import Equation
from parbec.model.uniform_gas import repulsion

Vortex = tuple[float, float, int]

SOURCES = ("psi", "state", "file")
STATES = ("gaussian", "thomas-fermi")
MAX_CHARGE = 100  # of an imprinted vortex


@dataclass
class InitialCondition:
    """The initial condition of one component.

    `key` is the one of SOURCES that is given. `prefix` comes before the keys in messages, if the component has its own.
    """

    prefix: str = ""
    key: str = "state"
    psi: Any = None
    state: str | None = None
    request: Request | None = None
    keep_mass: bool | None = None
    vortices: Sequence[Vortex] = ()
    noise: float = 0.0
    seed: int = 0

    def check(self, equation: Equation, index: int) -> None:
        """Refuse what does not suit the box or the model. `index` is the number of the component."""
        for x, y, _ in self.vortices:
            if abs(x) > equation.box.size[0] / 2 or abs(y) > equation.box.size[1] / 2:
                place = ", ".join(messages.show(coordinate, "um") for coordinate in (x, y))
                problem = f"[{place}] lies outside the box, which is centred on the origin; move it inside"
                raise InputError(problem, self.prefix + "vortices")
        if self.state == "thomas-fermi" and mean_repulsion(equation, index) <= 0:
            problem = '"thomas-fermi" needs a repulsive contact interaction; use "gaussian"'
            raise InputError(problem, self.prefix + "state")

    @classmethod
    def of_each(
        cls, names: Sequence[str], shared: Mapping[str, Any], own: Mapping[str, Any]
    ) -> list["InitialCondition"]:
        """The condition of each component. Its own arguments replace the shared ones; its own source, their options."""
        if not isinstance(own, Mapping) or not all(isinstance(entry, Mapping) for entry in own.values()):
            raise InputError(f"must give a dictionary of arguments by name, not {values.shown(own)}", "components")
        for name, arguments in own.items():
            values.component(name, names)
            for key in arguments.keys() - shared:
                cure = values.suggestion(str(key), shared)
                raise InputError(f"is not an argument of initial_state; {cure}", f"components.{name}.{key}")
        conditions = []
        for name in names or [""]:
            mine = {key: value for key, value in own.get(name, {}).items() if value is not None}
            replaced = (*SOURCES, "keep_mass") if mine.keys() & SOURCES else ()
            arguments = {key: None if key.startswith(replaced) else value for key, value in shared.items()} | mine
            with keyed(prefix := f"components.{name}." if mine else ""):
                conditions.append(cls._checked(name, prefix, arguments))
        return conditions

    @classmethod
    def _checked(cls, name: str, prefix: str, arguments: Mapping[str, Any]) -> "InitialCondition":
        psi, state, keep_mass = arguments["psi"], arguments["state"], arguments["keep_mass"]
        request = requested("file", arguments["file"], arguments)
        request = request and replace(request, component=name)
        if keep_mass is not None and values.flag(keep_mass, "keep_mass") and request is None:
            raise InputError("keeps the norm of a file, but there is no file; give one, or remove it", "keep_mass")
        given = [key for key in SOURCES if arguments[key] is not None] or ["state"]
        if len(given) > 1:
            raise InputError(f"cannot be given with {given[0]}; keep one of psi, state and file", given[1])
        if not (psi is None or isinstance(psi, str) or callable(psi)):
            raise InputError("must be a formula or a function; to set an array, assign to Wavefunction.values", "psi")
        state = None if state is None else values.choice(state, "state", STATES)
        vortices = [checked_vortex(entry, "vortices") for entry in arguments["vortices"]]
        noise, seed = values.not_negative(arguments["noise"], "noise"), values.whole(arguments["seed"], "seed", least=0)
        return cls(prefix, given[0], psi, state, request, keep_mass, vortices, noise, seed)


def mean_repulsion(equation: Equation, index: int) -> float:
    """The contact strength that a component feels, if all components have its shape."""
    return float(repulsion(equation, 0.0)[index] @ equation.shares)


def checked_vortex(entry: Any, key: str) -> Vortex:
    """The position and the charge of a vortex that is given as [x, y] or [x, y, charge]."""
    x, y, charge = (*values.vector(entry, key, values.number, (2, 3)), 1)[:3]
    if charge != int(charge) or not 0 < abs(charge) <= MAX_CHARGE:
        problem = f"a third entry is the charge, not z: a whole number of size 1 to {MAX_CHARGE}, not {charge:g}"
        raise InputError(problem, key)
    return x, y, int(charge)
