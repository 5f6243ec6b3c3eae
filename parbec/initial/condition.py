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
_FILE_OPTIONS = ("file_", "keep_mass")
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
        """The condition of each component. Its own arguments replace the shared ones.

        The options of a shared file stay with that file. Without one, they describe the components' own files.
        """
        if not isinstance(own, Mapping) or not all(isinstance(entry, Mapping) for entry in own.values()):
            raise InputError(f"must give a dictionary of arguments by name, not {values.shown(own)}", "components")
        for name, arguments in own.items():
            values.component(name, names)
            for key in arguments.keys() - shared:
                cure = values.suggestion(str(key), shared)
                raise InputError(f"is not an argument of initial_state; {cure}", f"components.{name}.{key}")
        conditions, any_file = [], any(arguments.get("file") is not None for arguments in own.values())
        for name in names or [""]:
            mine = {key: value for key, value in own.get(name, {}).items() if value is not None}
            has_source = bool(mine.keys() & SOURCES)
            inherits = not has_source if shared["file"] is not None else "file" in mine or not (any_file or has_source)
            dropped = [key for key in shared if key.startswith(_FILE_OPTIONS) and not inherits]
            arguments = {**shared, **dict.fromkeys([*dropped, *SOURCES * has_source]), **mine}
            if not any_file and shared["file"] is None:
                requested("file", None, shared)  # so that a stray option is reported under its own key
            with keyed(prefix := f"components.{name}." if mine else ""):
                conditions.append(cls._checked(name, prefix, arguments))
        _divide_fields(conditions)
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


def _divide_fields(conditions: Sequence[InitialCondition]) -> None:
    """Note in each request which part of the stored field is its component's, as several may read the same one."""
    fields = [(r.path, r.dataset, r.index) if (r := each.request) else None for each in conditions]
    fills_all = len({field and field[0] for field in fields}) == 1 and len(fields) > 1
    for condition, field in zip(conditions, fields, strict=True):
        if condition.request:
            portion = None if fields.count(field) == len(fields) else 1 / fields.count(field)
            condition.request = replace(condition.request, portion=portion, fills_all=fills_all)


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
