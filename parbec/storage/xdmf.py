"""The XDMF index through which ParaView opens a run's snapshots as one time series."""

from collections.abc import Iterable, Mapping, Sequence
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from parbec.outside.own_format import of_component
from parbec.spectral.box import Box


def xdmf_text(box: Box, snapshots: Sequence[tuple[str, float]], components: Sequence[str] = ()) -> str:
    """The index of `snapshots`, each a path relative to the run's folder and a time."""
    fields = {"density": "paraview/density"} | {
        f"{name}_{field}" if name else field: of_component(f"paraview/{field}", name)
        for name in components or [""]
        for field in ("density", "phase")
    }
    root = Element("Xdmf", Version="2.0")
    series = SubElement(
        SubElement(root, "Domain"), "Grid", Name="psi", GridType="Collection", CollectionType="Temporal"
    )
    series.extend(_grid(box, path, t, fields) for path, t in snapshots)
    indent(root)
    return f'<?xml version="1.0" encoding="utf-8"?>\n{tostring(root, encoding="unicode")}\n'


def _grid(box: Box, path: str, t: float, fields: Mapping[str, str]) -> Element:
    # A 2D run is given as one layer of a 3D mesh, because VTK lays a 2D mesh in the y-z plane.
    missing = 3 - box.dim
    shape = _slowest_first([*box.points, *[1] * missing])
    origin = [float(axis[0]) for axis in box.axes] + [0.0] * missing
    spacing = [*box.spacing, *[1.0] * missing]

    grid = Element("Grid", Name="psi", GridType="Uniform")
    SubElement(grid, "Time", Value=repr(float(t)))
    SubElement(grid, "Topology", TopologyType="3DCoRectMesh", Dimensions=shape)
    geometry = SubElement(grid, "Geometry", GeometryType="ORIGIN_DXDYDZ")
    for vector in (origin, spacing):
        item = SubElement(geometry, "DataItem", Format="XML", NumberType="Float", Precision="8", Dimensions="3")
        item.text = _slowest_first(vector)
    for name, dataset in fields.items():
        field = SubElement(grid, "Attribute", Name=name, AttributeType="Scalar", Center="Node")
        item = SubElement(field, "DataItem", Format="HDF", NumberType="Float", Precision="4", Dimensions=shape)
        item.text = f"{path}:/{dataset}"
    return grid


def _slowest_first(along_xyz: Iterable[float]) -> str:
    """XDMF lists everything in the order z, y, x."""
    return " ".join(reversed([repr(value) for value in along_xyz]))
