"""A field imported from a file: `inspect` finds its layout, on one rank, and each rank then reads its own block."""

import contextlib
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from parbec.core import messages, values
from parbec.core.arrays import Array, Block, Shape
from parbec.core.errors import InputError
from parbec.core.file_format import FORMAT_VERSION
from parbec.importers import geometry
from parbec.importers.contents import Contents
from parbec.importers.formats import opened
from parbec.importers.meaning import guess_meaning
from parbec.importers.naming import COMBINATIONS, POINTS, SIDE, SPACING, Recipe, choose_field, unnamed
from parbec.importers.request import Request
from parbec.parallel.layout import extent
from parbec.spectral.box import AXES, Box

_MICROMETRES = {"um": 1.0, "nm": 1e-3, "mm": 1e3, "m": 1e6}  # in each unit that a coordinate's name may end in
_ROUNDING = 1e-6  # of a length that a file states, perhaps in single precision
_GRIDS = {"centres": "cell centres", "fft": "-L/2 + j L/N", "linspace": "points from -L/2 to L/2"}


@dataclass
class ImportedField:
    """Where a field is in its file, and how its points map onto the axes x, y, z.

    `assumed` lists how the file was interpreted, and `warnings` holds warnings. Both go into the log.
    """

    request: Request
    recipe: Recipe
    order: str = ""  # a letter for each stored axis; "1" for one of length 1
    index: int = 0  # along t
    axes: tuple[Array, ...] = ()  # increasing, in the grid's unit; equal to the box's axes where the points coincide
    flipped: str = ""  # the axes that are stored in decreasing order
    has_own_axes: bool = False  # whether the file or the user gave its coordinates
    is_snapshot: bool = False  # whether parbec wrote it
    angle: float = 0.0  # by which a Lagrangian snapshot's grid has rotated
    atoms: float | None = None  # the atom number for a norm of 1, in a snapshot
    assumed: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @property
    def shape(self) -> Shape:
        """The number of points along x, y and z."""
        return tuple(map(len, self.axes))

    def lies_on(self, box: Box) -> bool:
        """Whether the field's points are those of `box`, so that it needs no interpolation."""
        return all(map(np.array_equal, self.axes, box.axes))

    def report(self) -> None:
        """Log how the file was interpreted, and any warnings."""
        messages.say(f"{'State file:' if self.request.is_state else 'Potential:':<15}{'; '.join(self.assumed)}")
        for warning in self.warnings:
            messages.warn(f"{self.request.path} {warning}")

    @contextlib.contextmanager
    def reading(self, box: Box) -> Iterator[Callable[[Block], Array]]:
        """Gives a function that reads a block, with the axes in the order x, y, z."""
        with opened(self.request, box) as contents:
            yield lambda block: self._read(contents, block)

    def _read(self, contents: Contents, block: Block) -> Array:
        if not all(extent(block)):
            return np.empty(extent(block))
        parts = {"1": slice(0, 1), "t": slice(self.index, self.index + 1)}
        for letter, part, points in zip(AXES, block, self.shape, strict=False):
            parts[letter] = slice(points - part.stop, points - part.start) if letter in self.flipped else part
        stored = [contents.arrays[name].read(tuple(parts[a] for a in self.order)) for name in self.recipe.names]
        result = COMBINATIONS[self.recipe.meaning](*stored)
        result = np.moveaxis(result, [self.order.index(a) for a in AXES[: len(block)]], range(len(block)))
        return np.flip(result.reshape(extent(block)), tuple(map(AXES.index, self.flipped)))


def inspect(request: Request, box: Box) -> ImportedField:
    """The field in a file, with its order of axes and its coordinates. Raises an InputError if it cannot fit `box`."""
    if request.size:
        values.vector(request.size, f"{request.key}_size", values.positive, (box.dim,))
    with opened(request, box) as contents:
        found = ImportedField(request, choose_field(request, contents, box.dim), warnings=list(contents.warnings))
        names = found.recipe.names
        for name in names:
            if (dtype := contents.arrays[name].dtype).kind not in "biufc":
                raise request.error(f"holds values of type {dtype}; save real or complex numbers")
        found.assumed = list(contents.assumed)
        _read_attributes(found, contents)
        found.warnings += geometry.check_axis_names(request, contents, names[0], box.dim)
        given = geometry.find_coordinates(contents, names[0], box.dim) | geometry.from_scales(
            request, contents, names[0]
        )
        spacing = [] if given or request.size else geometry.grid_parameter(contents, SPACING, box.dim)
        # Coordinates that a size or grid overrules can still tell the order of the axes, if they fit.
        lengths = contents.arrays[names[0]].shape
        if (request.size or request.grid) and any(len(c.values) not in lengths for c in given.values()):
            given = {}
        _choose_axis_order(found, contents, box, given, bool(spacing))
        _set_coordinates(found, contents, box, {} if request.size or request.grid else given, spacing)
        if request.is_state and not request.dataset and "t" not in found.order and list(names) == unnamed(contents):
            cell = math.prod((axis[1] - axis[0]) * (request.length_um or 1.0) for axis in found.axes)
            arrays = [contents.arrays[name] for name in names]
            found.recipe, warnings = guess_meaning(request, found.recipe, arrays, cell, contents.format)
            found.warnings += warnings
        meaning = found.recipe.meaning
        what = ", ".join(
            filter(None, [contents.format, (" and ".join(names) + f" as {meaning}" * bool(meaning)).strip()])
        )
        found.assumed.insert(0, f"{request.path} ({what})")
    return found


def _read_attributes(found: ImportedField, contents: Contents) -> None:
    request, attributes = found.request, contents.attributes
    found.is_snapshot = ("frame" in attributes and "angle" in attributes) or "scale_length_um" in attributes
    if not found.is_snapshot:
        return
    if attributes.get("format_version", 0) > FORMAT_VERSION:
        raise request.error("was written by a later parbec; upgrade to read it")
    if not request.is_state and not request.dataset:
        raise request.error("is a snapshot of a state; give a file that holds a potential")
    if attributes.get("frame") in ("lagrangian", b"lagrangian"):
        found.angle = float(attributes["angle"])
    if not math.isfinite(found.angle):
        raise request.error("has an angle that is not finite; give another snapshot")
    found.atoms = attributes.get("scale_atoms")
    unit = attributes.get("scale_length_um")
    if unit and request.length_um and not (request.unit or request.size or math.isclose(unit, request.length_um)):
        raise InputError(f"must be {unit:.12g}, as in the run that wrote {request.path}", "atoms.length_unit_um")


def _choose_axis_order(
    found: ImportedField, contents: Contents, box: Box, given: dict[str, geometry.Coordinates], has_spacing: bool
) -> None:
    request, array, matlab = found.request, contents.arrays[found.recipe.names[0]], "MATLAB" in contents.format
    counts = geometry.grid_parameter(contents, POINTS, box.dim) if has_spacing else None
    order, *others = geometry.possible_orders(request, box, array, given, counts)
    key, space = request.option("axes"), order.replace("t", "")
    if space != AXES[: box.dim] and not (given or counts or matlab or request.axes or array.labels):
        cure = f'transpose it, so that x is the first axis, or give {key} = "{order}"'
        raise request.error(f"{geometry.shape_mismatch(array, box)}; {cure}")
    swapped = order.translate(str.maketrans("xy", "yx"))
    if matlab and swapped in others:
        found.warnings.append(
            f"does not tell the order of its axes, which is taken to be that of MATLAB's ndgrid; confirm that with "
            f'{key} = "{order}", or give "{swapped}" if it was made with meshgrid'
        )
    elif others and (space != AXES[: box.dim] or any(o.replace("t", "") == space for o in others)):
        found.warnings.append(
            f'does not tell the order of its axes; "{order}" is taken, so confirm or change it: {key}'
        )
    found.assumed.append(f"axes in the order {', '.join(order)}" + f" (assumed; see {key})" * bool(others))
    letters = iter(order)
    found.order = "".join(next(letters) if length > 1 else "1" for length in array.shape)

    count = array.shape[found.order.index("t")] if "t" in order else 1
    if (count > 1 and request.index is None) or not -count <= (request.index or 0) < count:
        raise request.error(
            f"has the shape {list(array.shape)}, which is a series of {count}; give a field with {box.dim} axes, or "
            f"choose one with {request.option('index')}, from 0 to {count - 1}, or -1 for the last"
        )
    found.index = (request.index or 0) % count
    found.assumed += [f"field {found.index} of 0 to {count - 1}"] * (count > 1)


def _assumed_axes(found: ImportedField, contents: Contents, box: Box, spacing: list[float]) -> tuple[list[Array], str]:
    """The axes of a file without coordinates, from its `spacing` if it states one, and words for the log."""
    request, lengths = found.request, contents.arrays[found.recipe.names[0]].shape
    points = [lengths[found.order.index(letter)] for letter in AXES[: box.dim]]
    unit, size_key, grid_key = request.unit or 1 / (request.length_um or 1.0), *map(request.option, ("size", "grid"))
    is_pygpe = bool(spacing) and {"grid/nx", "grid/dx"} <= contents.parameters.keys()  # whose points are known
    grid, size = request.grid or ("fft" if is_pygpe else "centres"), list(request.size or box.size)
    if spacing:
        own = [unit * step * (count - (grid == "linspace")) for step, count in zip(spacing, points, strict=True)]
        if not np.allclose(own, size, rtol=_ROUNDING, atol=0):
            size = own
            if not (request.grid or request.unit or is_pygpe):
                found.warnings.append(
                    f"has no coordinates, and its spacing dx = {spacing[0]:.6g} gives a box that is not the grid's; "
                    f'its points are taken as cell centres, so confirm that with {grid_key} = "centres", or give '
                    f'"fft" for -L/2 + j L/N, or the sides of its box as {size_key}'
                )
    # Programs differ in whether a stated length is the side or half of it, so it is not adopted.
    sides = [] if found.has_own_axes else geometry.grid_parameter(contents, SIDE, box.dim)
    if sides and not np.allclose(np.multiply(sides, unit), size, rtol=_ROUNDING, atol=0):
        found.warnings.append(
            f"has no coordinates, and is laid over the grid's box, though it states the lengths {sides}; give the "
            f"sides of its box as {size_key}"
        )
    axes = [geometry.assumed_axis(grid, side, count) for side, count in zip(size, points, strict=True)]
    return (
        axes,
        f"points assumed at {_GRIDS[grid]}{' with its own spacing' * bool(spacing)} (see {size_key} and {grid_key})",
    )


def _set_coordinates(
    found: ImportedField, contents: Contents, box: Box, given: dict[str, geometry.Coordinates], steps: list[float]
) -> None:
    request, letters = found.request, AXES[: box.dim]
    found.has_own_axes = len(given) == box.dim or request.size is not None or bool(steps)
    assumed, assumption = _assumed_axes(found, contents, box, steps)
    shown_unit, suffix = (request.length_um, " um") if request.length_um else (1.0, "")
    if request.unit and not (given or steps):
        raise request.error(f"has no coordinates to scale; give {request.option('size')} instead of a unit")
    for axis, letter in enumerate(letters):
        if letter in given:
            named_unit = _MICROMETRES.get(given[letter].name.lower().rpartition("_")[2], 1.0)
            unit = request.unit or (named_unit / shown_unit if request.length_um and not found.is_snapshot else 1.0)
            found.axes += (geometry.even_axis(request, given[letter], unit, box.axes[axis]),)
            found.flipped += letter * bool(given[letter].values[0] > given[letter].values[-1])
        else:
            found.axes += (assumed[axis],)
    ends = [(a, axis[0] * shown_unit, axis[-1] * shown_unit) for a, axis in zip(letters, found.axes, strict=True)]
    ranges = ", ".join(f"{letter} = {first:.6g} to {last:.6g}{suffix}" for letter, first, last in ends)
    origins = [f"coordinates from {', '.join(c.name for c in given.values())}"] * bool(given)
    if len(given) < box.dim:
        origins.append(assumption)
    found.assumed.append(f"{', other '.join(origins)}: {ranges}")
    for points, side, spacing in zip(found.axes, box.size, box.spacing, strict=True):
        if np.ptp(points) < spacing or points[1] - points[0] > side / 2 or max(points[0], -points[-1]) > side / 2:
            raise request.error(
                f"has coordinates {ranges}, which do not fit a box of {[side * shown_unit for side in box.size]}"
                f"{suffix} about the origin; give their unit as {request.option('unit')} (1e6 turns metres into "
                f"micrometres), or the sides of their box as {request.option('size')}"
            )
    gaps = [side / 2 - min(-a[0], a[-1]) - 1.01 * (a[1] - a[0]) for a, side in zip(found.axes, box.size, strict=True)]
    if not request.is_state and max(gaps) > 0:
        found.warnings.append(f"covers only {ranges}; in the rest of the box, the values at its edge are continued")
