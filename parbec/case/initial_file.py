"""The early check of a case's `initial.file`. It is apart from reading, because a resumed run needs no such file."""

import math

from parbec.case.case import Case
from parbec.errors import InputError
from parbec.storage.source import inspect_source


def check_initial_file(case: Case) -> None:
    if case.initial["file"] is None:
        return
    with case.section("initial").naming_keys():
        source = inspect_source(case.initial["file"], case.box)
    if case.scales is None or source.axes is None:
        return
    import h5py  # slow to import

    # Coordinates are stored in the length unit of their own run, so another unit would stretch the state.
    with h5py.File(source.path, "r", locking=False) as file:
        unit = file.attrs.get("scale_length_um")
    if isinstance(unit, float) and not math.isclose(unit, case.scales.length_um):
        raise InputError(f"must be {unit:.12g}, as in the run that wrote {source.path}", "atoms.length_unit_um")
