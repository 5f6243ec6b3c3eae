"""Which axis of a stored array is which, and where its points lie."""

import itertools
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from parbec.core.arrays import Array
from parbec.importers.contents import Contents, StoredArray
from parbec.importers.naming import coordinate_axis, coordinates_near, is_other_axis
from parbec.importers.request import Request
from parbec.spectral.box import AXES, MAX_POINTS, Box, cell_centres


class Coordinates(NamedTuple):
    """The coordinates along one axis, from the dataset `name`."""

    name: str
    values: Array
    place: int | None  # among the field's axes, if they came as a mesh of the field's shape


def find_coordinates(contents: Contents, field: str, dim: int) -> dict[str, Coordinates]:
    """The coordinates that the file has for the array `field`, by the letter of their axis."""
    found, long = {}, _lengths(contents.arrays[field])
    for letter in AXES[:dim]:
        for name in coordinates_near(field, contents.arrays, letter):
            array = contents.arrays[name]
            if len(array.long_axes) == 1 and letter not in found:
                sparse = len(array.shape) == dim and not contents.format.startswith("MATLAB")  # where all have two axes
                place = array.long_axes[0] if sparse else None
                found[letter] = Coordinates(name, array.line(array.long_axes[0]).astype(float), place)
            elif len(array.long_axes) == dim and _lengths(array) in (long[:dim], long[-dim:]):
                lines = [array.line(axis).astype(float) for axis in array.long_axes]
                place = int(np.argmax([np.ptp(line) for line in lines]))
                found[letter] = Coordinates(name, lines[place], place)
                break
    if len({given.place for given in found.values()} - {None}) < dim:
        found = {letter: given._replace(place=None) for letter, given in found.items()}
    if list(found) == ["x"] and long.count(len(found["x"].values)) >= dim:  # one vector often serves all the axes
        found = dict.fromkeys(AXES[:dim], found["x"])
    return found


def check_axis_names(request: Request, contents: Contents, field: str, dim: int) -> list[str]:
    """Refuse a field that the file says is not over x, y and z. Returns a warning if the file only suggests that."""
    array, letters = contents.arrays[field], AXES[:dim]
    if request.axes:
        return []
    cure = f'or give {request.option("axes")} = "{letters}", in the stored order, if they are Cartesian all the same'
    stated = [array.scales[axis].rpartition("/")[2] for axis in array.long_axes if array.scales]
    if other := [name for name in stated if is_other_axis(name)]:
        raise request.error(
            f"holds a field over ({', '.join(stated)}), and {other[0]} is not a Cartesian position; transform or "
            f"interpolate it to a grid in {', '.join(letters)}, {cure}"
        )
    missing = [letter for letter in letters if not coordinates_near(field, contents.arrays, letter)]
    vectors = [name for name, each in contents.arrays.items() if len(each.long_axes) == 1]
    vectors = [name for name in vectors if missing and _lengths(contents.arrays[name])[0] in array.shape]
    suspects = [name for name in (*stated, *vectors) if is_other_axis(name) or coordinate_axis(name) not in letters]
    if not suspects or (len(array.long_axes) > dim and not any(map(is_other_axis, suspects))):
        return []
    return [
        f"has the axis {suspects[0]}, but its field is taken to be over ({', '.join(letters)}); transform it to such "
        f"a grid, {cure}"
    ]


def from_scales(request: Request, contents: Contents, field: str) -> dict[str, Coordinates]:
    """The coordinates in a field's dimension scales, whatever their names, by the letters that the user gave them."""
    array, found = contents.arrays[field], {}
    axes = range(len(array.shape)) if len(request.axes or "") == len(array.shape) else array.long_axes
    for letter, axis in zip(request.axes or "", axes if array.scales else (), strict=False):
        scale = contents.arrays.get(name := array.scales[axis])
        if letter != "t" and scale and scale.shape == (array.shape[axis],) and len(scale.long_axes) == 1:
            found[letter] = Coordinates(name, scale.line(0).astype(float), None)
    return found


def grid_parameter(contents: Contents, pattern: str, dim: int) -> list[float]:
    """A positive number for each axis, from parameters whose names fit a pattern of `naming`. Empty if there are none.

    The parameters may be one for each axis, one vector, or one number for all axes, as dx often is.
    """

    def named(letter: str) -> list[float]:
        names = [n for n in contents.parameters if re.fullmatch(pattern.format(letter), n.rpartition("/")[2].lower())]
        return contents.parameters[min(names, key=len)].tolist() if names else []

    found = [value for letter in AXES[:dim] for value in named(letter)]
    found = found if named("x") else named("")
    found = found * dim if len(found) == 1 else found
    return found if len(found) == dim and all(0 < value < np.inf for value in found) else []


def possible_orders(
    request: Request, box: Box, array: StoredArray, given: dict[str, Coordinates], counts: Sequence[float] | None = None
) -> list[str]:
    """The orders of axes, such as "yx", that fit the array, the likeliest first. A series of fields runs along t.

    If the file states its spacing, it need not have the grid's points. `counts` then has its own, or is empty.
    """
    letters, lengths, mismatch = AXES[: box.dim], _lengths(array), shape_mismatch(array, box)
    if len(lengths) not in (box.dim, box.dim + 1):
        raise request.error(f"{mismatch}; give a field with {box.dim} axes")
    orders = ["".join(order) for order in itertools.permutations(letters)]
    if stated := request.axes or array.labels:
        orders = ["".join(stated[axis] for axis in array.long_axes) if len(stated) == len(array.shape) else stated]
        if len(orders[0]) != len(lengths) or sorted(orders[0].replace("t", "")) != list(letters):
            raise request.error(f'{mismatch}, so its axes cannot be "{stated}"; name each of them')
    else:
        if any(coordinates.place is not None for coordinates in given.values()):
            orders = ["".join(sorted(letters, key=lambda letter: given[letter].place or 0))]
        if len(lengths) > box.dim:
            orders = [series for order in orders for series in ("t" + order, order + "t")]

    wanted = {} if request.size else dict(zip(letters, box.points, strict=True))
    wanted |= {letter: len(coordinates.values) for letter, coordinates in given.items()}
    fitting = [order for order in orders if all(lengths[order.index(a)] == n for a, n in wanted.items())]
    if counts is not None:
        own = [o for o in orders if counts and [lengths[o.index(letter)] for letter in letters] == list(counts)]
        fitting = own or fitting or orders
    if fitting:
        return fitting
    if given:
        held = ", ".join(f"{len(c.values)} in {c.name}" for c in given.values())
        raise request.error(
            f"has the shape {list(array.shape)}, which does not fit its coordinates ({held}); save one for each "
            f"point, or give {request.option('size')} to use none"
        )
    raise request.error(
        f"{mismatch}; set grid.points to match or, to have it resampled, save its coordinates with it as "
        f"{', '.join(letters)}, or give the sides of its box as {request.option('size')}"
    )


def assumed_axis(grid: str, size: float, points: int) -> Array:
    """The coordinates along an axis for which the file has none. `grid` is one of GRIDS."""
    if grid == "linspace":
        return np.linspace(-size / 2, size / 2, points)
    return cell_centres(points, size) - (size / points / 2 if grid == "fft" else 0)


def even_axis(request: Request, given: Coordinates, unit: float, target: Array) -> Array:
    """The given coordinates as an increasing, exactly uniform axis, or `target` if it matches within rounding."""
    values = unit * (given.values[::-1] if given.values[0] > given.values[-1] else given.values)
    if np.isfinite(values).all() and len(values) <= MAX_POINTS:
        steps = cell_centres(len(values), len(values))
        spacing = steps @ values / (steps @ steps)
        even = values.mean() + spacing * steps
        rounding = np.abs(values - even).max()
        if rounding < 0.02 * spacing:  # loose enough for text with three decimals
            same = len(target) == len(even) and np.abs(even - target).max() < 2 * rounding + 1e-10 * spacing
            return target if same else even
    problem = f"needs up to {MAX_POINTS} evenly spaced coordinates in its dataset {given.name}"
    raise request.error(f"{problem}; interpolate to a uniform grid")


def _lengths(array: StoredArray) -> list[int]:
    return [length for length in array.shape if length > 1]


def shape_mismatch(array: StoredArray, box: Box) -> str:
    """The start of a message that the array's shape is not the grid's."""
    return f"has the shape {list(array.shape)}, but the grid has {list(box.points)}"
