"""File formats that cannot be read. They are recognised so that the refusal can name them, and say how to go on."""

import re

from parbec.importers.request import Request

KNOWN = ".npy, .npz, MATLAB, HDF5 or text"
_CONVERT = f"save its numbers in a {KNOWN} file, as with numpy.save"
_UNPACK = "unpack it, and give the file that it holds"
_FROM_VTK = (
    "load it with PyVista or meshio, and save the field and its coordinates with numpy.savez, as psi, x, y and z"
)
_XML = rb"(?:\xef\xbb\xbf)?\s*<"
# A pattern for the first bytes of a file, what such a file is, and the cure. The first match counts.
_FORMATS = (
    (rb"\x89PNG|\xff\xd8\xff|II\*\0|MM\0\*|GIF8", "a picture", _CONVERT),
    (rb"\x1f\x8b", "compressed with gzip", _UNPACK),
    (rb"BZh\d|\xfd7zXZ|\x28\xb5\x2f\xfd|7z\xbc\xaf|.{257}ustar", "a compressed file or an archive", _UNPACK),
    (rb"PK\x03\x04", "a zip archive without NumPy arrays, such as a spreadsheet or a PyTorch file", _CONVERT),
    (rb"\x80[\x02-\x05]", "a Python pickle", _CONVERT),
    (rb"CDF", "in NetCDF 3", _CONVERT),
    (rb"SIMPLE ", "in FITS", _CONVERT),
    (rb"PAR1|ARROW1", "in Parquet or Arrow", _CONVERT),
    (rb"# Created by Octave|Octave-1-", "in Octave's own format (use save -v7)", _CONVERT),
    (rb"# vtk DataFile|" + _XML + rb".*VTKFile", "a VTK file", _FROM_VTK),
    (
        _XML + rb".*(?:XSIL|simulation)",
        "an XSIL file of XMDS2",
        'write the output with format="hdf5", and give the .h5',
    ),
    (_XML + rb".*Xdmf", "an XDMF file", "give the HDF5 file that it describes"),
    (_XML + rb"\?xml", "in XML", _CONVERT),
    (rb'\s*\{\s*"', "in JSON", _CONVERT),
)
_LINK = re.compile(rb"[^\s<>\"']+\.h5\b")
_TAIL_BYTES = 2**16


def refuse_unsupported(request: Request, head: bytes) -> None:
    """Raise an InputError if a file that begins with `head` is in one of these formats."""
    for pattern, kind, cure in _FORMATS:
        if re.match(pattern, head, re.DOTALL):
            if re.match(_XML, head) and (linked := _linked_file(request)):
                raise request.error(f"is {kind}, which only describes its data; give {linked} instead")
            raise request.error(f"is {kind}; {cure}")


def _linked_file(request: Request) -> str:
    """The path of the last HDF5 file that an XML file names, or "". XMDS2 puts it after the whole script."""
    with request.path.open("rb") as file:
        file.seek(max(0, request.path.stat().st_size - _TAIL_BYTES))
        names = [found[0] for word in file.read().split() if b".h5" in word and (found := _LINK.search(word[-400:]))]
    return str(request.path.parent / names[-1].decode(errors="replace")) if names else ""
