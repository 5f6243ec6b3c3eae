"""Which axis of a stored array is which, and where its points lie."""

import itertools
from typing import NamedTuple

import numpy as np

from parbec.core.arrays import Array
from parbec.importers.contents import Contents, StoredArray
from parbec.importers.naming import coordinates_near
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


def possible_orders(request: Request, box: Box, array: StoredArray, given: dict[str, Coordinates]) -> list[str]:
    """The orders of axes, such as "yx", that fit the array, the likeliest first. A series of fields runs along t."""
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
    if fitting:
        return fitting
    if given:
        counts = ", ".join(f"{len(c.values)} in {c.name}" for c in given.values())
        raise request.error(
            f"has the shape {list(array.shape)}, which does not fit its coordinates ({counts}); save one for each "
            f"point, or give {request.option('size')} to use none"
        )
    raise request.error(
        f"{mismatch}; set grid.points to match or, to have it resampled, save its coordinates with it as "
        f"{', '.join(letters)}, or give the sides of its box as {request.option('size')}"
    )


def assumed_axis(request: Request, box: Box, axis: int, points: int) -> Array:
    """The coordinates along an axis for which the file has none."""
    size = (request.size or box.size)[axis]
    if request.grid == "linspace":
        return np.linspace(-size / 2, size / 2, points)
    return cell_centres(points, size) - (size / points / 2 if request.grid == "fft" else 0)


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
