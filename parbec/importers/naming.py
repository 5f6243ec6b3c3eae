"""Guessing from the names of a file's arrays which is the field, and which are its coordinates."""

import re
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from parbec.core.arrays import Array
from parbec.core.file_format import of_component
from parbec.core.values import shown, suggestion
from parbec.importers.contents import Contents, StoredArray
from parbec.importers.request import Request

_COORDINATE = re.compile(
    r"(?:grid_?|coords?_?|pos_?)?([xyz])(?:\1|s|_?(?:grid|mesh|vec|axis|array|values|vals|coords?|[123]d)|_\w+|m)?"
)
_OF_COMPONENT = re.compile(of_component("psi", "([^/]+)"))
_WAVENUMBER = re.compile(r"k_?[xyz2]?")
_STATE, _POTENTIAL = re.compile(r"psi0?|phi|wave_?function|wfc?"), re.compile(r"v|u|v_?ext|pot|potential")
_DENSITY, _AMPLITUDE = (
    re.compile(r"n|rho|dens(ity)?(_\w+)?|\|psi\|\^?2|(abs_?)?psi_?sq(uared)?|abs2|prob(ability)?"),
    re.compile(r"amp(litude)?|abs|\|psi\|"),
)
_PHASE = re.compile(r"phase(_\w+)?|arg|angle|theta")
_PART = re.compile(r"re(al)?|im(ag(inary)?)?")
_OTHER_AXIS = re.compile(r"(?:k_?[xyzr]?|[pq]_?[xyz]|r|rho|radius|r_?perp|theta|phi)(?:_\w+)?")
# The names of single numbers that describe a grid. {} stands for the letter of an axis.
SPACING = "(?:(?:d|delta)(?=_?[xyz])|(?:grid_?)?spacing)_?{}"
SIDE, POINTS = "(?:(?:l|length)(?=_?[xyz])|box_?(?:size|length))_?{}", "(?:n(?=_?[xyz])|num_points)_?{}"
_HALVES = (("real", "imag"), ("real", "imaginary"), ("re", "im"), ("r", "i"))


class Recipe(NamedTuple):
    """The names of the arrays that make up a field, and their `meaning`, which is a key of COMBINATIONS."""

    names: tuple[str, ...]
    meaning: str = ""


COMBINATIONS: dict[str, Callable[..., Array]] = {
    "": lambda values: values,
    "real and imaginary parts": lambda real, imaginary: real + 1j * imaginary,
    "the density": lambda density: np.sqrt(np.maximum(density, 0)),
    "density and phase": lambda density, phase: np.sqrt(np.maximum(density, 0)) * np.exp(1j * phase),
    "amplitude and phase": lambda amplitude, phase: amplitude * np.exp(1j * phase),
}


def coordinate_axis(name: str) -> str:
    """The axis, "x", "y" or "z", whose coordinates an array of this name holds, or else ""."""
    found = _COORDINATE.fullmatch(_word(name))
    return found[1] if found else ""


def is_other_axis(name: str) -> bool:
    """Whether the name is that of a wavenumber or a curvilinear coordinate, such as kx or r."""
    return bool(_OTHER_AXIS.fullmatch(_word(name)))


def is_grid_parameter(name: str) -> bool:
    """Whether the name is that of a grid's spacing, side or number of points."""
    return any(re.fullmatch(pattern.format("[xyz]?"), _word(name)) for pattern in (SPACING, SIDE, POINTS))


def unnamed(contents: Contents) -> list[str]:
    """The fields whose names do not tell what they hold: columns without a header, or a file's only field."""
    fields = [name for name, array in contents.arrays.items() if len(array.long_axes) > 1 and not coordinate_axis(name)]
    if len(fields) == 1:
        return [] if _is_quantity(_word(fields[0])) else fields
    return sorted(filter(str.isdigit, fields), key=int)


def coordinates_near(field: str, arrays: Mapping[str, StoredArray], letter: str) -> list[str]:
    """The arrays that may be a field's coordinates along one axis, from the nearest group that has any."""
    names = [name for name in arrays if coordinate_axis(name) == letter and arrays[name].dtype.kind in "iuf"]

    def distance(name: str) -> tuple[int, int]:
        ours, theirs = field.split("/")[:-1], name.split("/")[:-1]
        shared = sum(ours[: depth + 1] == theirs[: depth + 1] for depth in range(len(ours)))
        return -shared, len(theirs)

    nearest = min(map(distance, names), default=None)
    return sorted((name for name in names if distance(name) == nearest), key=len)


def choose_field(request: Request, contents: Contents, dim: int) -> Recipe:
    """The arrays that hold the field: those that the user named, or else the only plausible choice."""
    arrays = contents.arrays
    if request.dataset:
        names = tuple(name.strip("/") for name in request.dataset)
        if request.is_state and not arrays.keys() & names and all(map(_is_quantity, names)) and unnamed(contents):
            return _of_unnamed(request, contents, names)
        for name in set(names) - arrays.keys():
            cure = suggestion(name, list(arrays)[:20]) if any(arrays) else f"remove {request.option('dataset')}"
            raise request.error(f"has no dataset {shown(name)}; {cure}")
        if len({arrays[name].shape for name in names}) > 1:
            raise request.error(f"has parts of different shapes in {' and '.join(names)}; name two that match")
        return _recipe(request, *names)
    for name in (of_component("psi", request.component), "psi"):
        if name in arrays and request.is_state:
            return Recipe((name,))
    if request.is_state and (parts := [found[1] for name in arrays if (found := _OF_COMPONENT.fullmatch(name))]):
        lack = f"but not {request.component}" if request.component else "and this gas has none"
        cure = f'choose one with {request.option("dataset")} = "components/{parts[0]}/psi"'
        raise request.error(f"has the components {', '.join(parts)}, {lack}; {cure}")
    if len(arrays) == 1:
        return _recipe(request, *arrays)

    fields = [name for name, array in arrays.items() if len(array.long_axes) >= dim and array.dtype.kind in "biufc"]
    fields = [name for name in fields if not (coordinate_axis(name) or _WAVENUMBER.fullmatch(_word(name)))]
    alike = [(a, b) for a in fields[:200] for b in fields[:200] if arrays[a].shape == arrays[b].shape]
    pairs = [pair for pair in alike if request.is_state and _belong_together(*pair)]
    if contents.format.startswith("text") and request.is_state and len(fields) == 2 and "".join(fields).isdigit():
        pairs = [(fields[0], fields[1])]
    recipes = [_recipe(request, *pair) for pair in pairs]
    recipes += [_recipe(request, name) for name in fields if not any(name in pair for pair in pairs)]

    def is_complex(recipe: Recipe) -> bool:
        return recipe.meaning == "real and imaginary parts" or arrays[recipe.names[0]].dtype.kind == "c"

    fitting = [recipe for recipe in recipes if is_complex(recipe) == request.is_state] or recipes
    usual = _STATE if request.is_state else _POTENTIAL
    best = [recipe for recipe in fitting if usual.fullmatch(_word(recipe.names[0]))] or fitting
    if len(best) == 1:
        return best[0]
    if not best:
        held = {name: list(array.shape) for name, array in arrays.items()}
        raise request.error(f"holds no array of numbers with {dim} axes, but {shown(held) if held else 'none'}")
    raise request.error(
        f"has several fields, {shown([name for recipe in best for name in recipe.names])}; name one with "
        f"{request.option('dataset')}" + ", or list its real and imaginary parts there" * request.is_state
    )


def _word(name: str) -> str:
    return name.rpartition("/")[2].lower()


def _is_quantity(word: str) -> bool:
    return any(kind.fullmatch(word.lower()) for kind in (_STATE, _DENSITY, _AMPLITUDE, _PHASE, _PART))


def _of_unnamed(request: Request, contents: Contents, quantities: tuple[str, ...]) -> Recipe:
    """The recipe for arrays without names, of which the user has said in order what they hold."""
    names = unnamed(contents)
    if len(names) != len(quantities):
        key = request.option("dataset")
        cure = f"give one name for each in {key}, or name all columns in a first line, such as x y density phase"
        raise request.error(f"has {len(names)} unnamed arrays or columns of values; {cure}")
    is_second = [bool(_PHASE.fullmatch(word.lower())) or word.lower().startswith("im") for word in quantities]
    if is_second not in ([False], [False, True], [True, False]):
        cure = 'give "psi", "density", ["density", "phase"], ["amplitude", "phase"] or ["real", "imag"]'
        raise request.error(f"cannot make a state of {' and '.join(quantities)}; {cure}")
    order = slice(None, None, -1 if is_second[0] else 1)
    meaning = _recipe(request, *quantities[order]).meaning
    if meaning and any(contents.arrays[name].dtype.kind == "c" for name in names):
        raise request.error(f"holds complex numbers, which cannot be {meaning}; remove {request.option('dataset')}")
    return Recipe(tuple(names[order]), meaning)


def _recipe(request: Request, *names: str) -> Recipe:
    density = request.is_state and _DENSITY.fullmatch(_word(names[0]))
    if len(names) == 1:
        return Recipe(names, "the density" if density else "")
    if _PHASE.fullmatch(_word(names[1])):
        return Recipe(names, "density and phase" if density else "amplitude and phase")
    return Recipe(names, "real and imaginary parts")


def _belong_together(first: str, second: str) -> bool:
    (group, _, one), (other_group, _, other) = first.lower().rpartition("/"), second.lower().rpartition("/")
    halves = any(
        (one.startswith(real) and other == imaginary + one[len(real) :])
        or (one.endswith(real) and other == one[: -len(real)] + imaginary)
        for real, imaginary in _HALVES
    )
    polar = (_DENSITY.fullmatch(one) or _AMPLITUDE.fullmatch(one)) and _PHASE.fullmatch(other)
    return group == other_group and bool(halves or polar)
