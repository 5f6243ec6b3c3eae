"""The vortex lines of a run's snapshots as a time series for ParaView: an XDMF index, and an HDF5 file beside it."""

import io
from collections.abc import Sequence
from pathlib import Path
from xml.etree.ElementTree import Element

import h5py
import numpy as np

from parbec.core.arrays import Array
from parbec.io.reader import Snapshot
from parbec.io.xdmf import scalar_attribute, series_text, stored_in
from parbec.spectral.rotations import rotation


def write_line_series(snapshots: Sequence[Snapshot], path: Path) -> bool:
    """Write the series, unless no snapshot has a vortex line. Returns whether it was written.

    Each snapshot's lines are in that snapshot's frame, so that they lie in its vortex cores.
    """
    store, content, steps, found = path.with_suffix(".h5"), io.BytesIO(), [], False
    with h5py.File(content, "w") as file:  # in memory, since HDF5 can crash after a failed write
        for number, snapshot in enumerate(snapshots):
            arrays = _arrays(snapshot)
            file.create_group(str(number)).update(arrays)
            steps.append((snapshot.t, _elements(f"{store.name}:/{number}", arrays)))
            found |= arrays["line"][0] >= 0
    if found:
        store.write_bytes(content.getbuffer())
        path.write_text(series_text("vortex_lines", steps), encoding="utf-8")
    return bool(found)


def _arrays(snapshot: Snapshot) -> dict[str, Array]:
    each = [part.vortex_lines() for part in snapshot.parts]
    lines = [line for own in each for line in own]
    if not lines:  # VTK cannot read an empty grid, so this is a segment of no length
        nowhere = {"points": np.zeros((2, 3), np.float32), "segments": np.array([[0, 1]], np.int32)}
        return nowhere | dict.fromkeys(("line", "component"), np.full(2, -1, np.int32))
    counts, points = [len(line) for line in lines], np.concatenate(lines)
    if snapshot.frame == "lagrangian":
        points = points @ rotation(snapshot.angle, 3)
    numbers = np.repeat(np.arange(len(lines), dtype=np.int32), counts)
    starts = np.flatnonzero(numbers[1:] == numbers[:-1])
    return {
        "points": points.astype(np.float32),
        "segments": np.column_stack([starts, starts + 1]).astype(np.int32),
        "line": numbers,
        "component": np.repeat(np.arange(len(each), dtype=np.int32), [len(own) for own in each])[numbers],
    }


def _elements(place: str, arrays: dict[str, Array]) -> list[Element]:
    def stored(element: Element, name: str, kind: str) -> Element:
        return stored_in(element, f"{place}/{name}", arrays[name].shape, kind)

    count = str(len(arrays["segments"]))
    topology = Element("Topology", TopologyType="Polyline", NodesPerElement="2", NumberOfElements=count)
    geometry = Element("Geometry", GeometryType="XYZ")
    labels = [stored(scalar_attribute(name), name, "Int") for name in ("line", "component")]
    return [stored(topology, "segments", "Int"), stored(geometry, "points", "Float"), *labels]
