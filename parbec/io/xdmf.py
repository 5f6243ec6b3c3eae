"""The XDMF indices through which ParaView opens a run's snapshots, and its vortex lines, as time series."""

from collections.abc import Iterable, Mapping, Sequence
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from parbec.core.file_format import of_component
from parbec.spectral.box import Mesh


def xdmf_text(snapshots: Sequence[tuple[str, float, Mesh]], components: Sequence[str] = ()) -> str:
    """The index of `snapshots`, each a path relative to the run's folder, a time and a mesh."""
    fields = {"density": "paraview/density"} | {
        f"{name}_{field}" if name else field: of_component(f"paraview/{field}", name)
        for name in components or [""]
        for field in ("density", "phase")
    }
    steps = [(t, _grid(mesh, path, fields)) for path, t, mesh in snapshots]
    # VTK gives every image of a series the first one's mesh, unless each is a block of its own.
    return series_text("psi", steps, as_blocks=len({(mesh.points, mesh.size) for *_, mesh in snapshots}) > 1)


def series_text(name: str, steps: Iterable[tuple[float, Iterable[Element]]], as_blocks: bool = False) -> str:
    """The XDMF text of a time series. Each step is a time, and the topology, geometry and attributes of a grid."""
    root = Element("Xdmf", Version="2.0")
    series = SubElement(SubElement(root, "Domain"), "Grid", Name=name, GridType="Collection", CollectionType="Temporal")
    for t, elements in steps:
        kind = {"GridType": "Collection", "CollectionType": "Spatial"} if as_blocks else {"GridType": "Uniform"}
        step = SubElement(series, "Grid", kind, Name=name)
        SubElement(step, "Time", Value=repr(float(t)))
        (SubElement(step, "Grid", Name=name, GridType="Uniform") if as_blocks else step).extend(elements)
    indent(root)
    return f'<?xml version="1.0" encoding="utf-8"?>\n{tostring(root, encoding="unicode")}\n'


def scalar_attribute(name: str) -> Element:
    """The element for a field with one number at each point."""
    return Element("Attribute", Name=name, AttributeType="Scalar", Center="Node")


def stored_in(element: Element, place: str, shape: Sequence[int], kind: str = "Float") -> Element:
    """`element`, with a reference added to its four-byte numbers at a `place` such as file.h5:/dataset."""
    dimensions = " ".join(map(str, shape))
    SubElement(element, "DataItem", Format="HDF", NumberType=kind, Precision="4", Dimensions=dimensions).text = place
    return element


def _grid(mesh: Mesh, path: str, fields: Mapping[str, str]) -> list[Element]:
    # A 2D run is given as one layer of a 3D mesh, because VTK lays a 2D mesh in the y-z plane.
    missing = 3 - mesh.dim
    points = [*mesh.points, *[1] * missing]
    origin = [float(axis[0]) for axis in mesh.axes] + [0.0] * missing
    spacing = [*map(float, mesh.spacing), *[1.0] * missing]

    topology = Element("Topology", TopologyType="3DCoRectMesh", Dimensions=_slowest_first(map(int, points)))
    geometry = Element("Geometry", GeometryType="ORIGIN_DXDYDZ")
    for vector in (origin, spacing):
        item = SubElement(geometry, "DataItem", Format="XML", NumberType="Float", Precision="8", Dimensions="3")
        item.text = _slowest_first(vector)
    attributes = [stored_in(scalar_attribute(name), f"{path}:/{at}", points[::-1]) for name, at in fields.items()]
    return [topology, geometry, *attributes]


def _slowest_first(along_xyz: Iterable[float]) -> str:
    """XDMF lists everything in the order z, y, x."""
    return " ".join(reversed([repr(value) for value in along_xyz]))
