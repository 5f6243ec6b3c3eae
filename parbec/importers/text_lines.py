"""A table of numbers in a text file of any common encoding and separator, read a few thousand lines at a time."""

import codecs
import itertools
import re
import warnings
from collections.abc import Iterator

import numpy as np

from parbec.core.arrays import Array
from parbec.core.errors import InputError
from parbec.core.values import shown
from parbec.importers.naming import coordinate_axis
from parbec.importers.request import Request

MAX_LINE, MAX_HEADING = 2**22, 1000  # characters in a line, and lines before the first numbers
_CHUNK_NUMBERS = 2**16
_COMMENTS = ("#", "%", "!", "//", "```")
_NOISE = str.maketrans(
    {**dict.fromkeys("\"'\ufeff\u200b\x1a"), **dict.fromkeys("\xa0\u202f", " "), "\u2212": "-", "\u2013": "-"}
)
_NUMBER = re.compile(r"[-+]?(?:[.,]?\d[-+\d.,eEdD]*[ij]?|nan|inf)", re.IGNORECASE)
_COMPLEX = re.compile(r"\(([^()\n]*[,ij][^()\n]*)\)")  # as NumPy and Fortran write them
_UNIT = re.compile(r"\s*[(\[]([^)\]]*)[)\]]")


def marked_encoding(head: bytes) -> str | None:
    """ "utf-16", "utf-32" or a variant if a file that begins with `head` is in one of them, or else None."""
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):  # first, as one begins like the mark of UTF-16
        return "utf-32"
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if head.count(0) > len(head) // 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return None


class TextTable:
    """A text file with `width` columns of numbers. `header` has a name for each column, or is empty.

    A header must name x and y. `titles` holds the words of the last line before the numbers, if it has one a column.
    """

    def __init__(self, request: Request) -> None:
        self._request = request
        with request.path.open("rb") as file:
            self._encoding = marked_encoding(file.read(4096)) or "utf-8"
        heading = []
        for number, line in itertools.islice(self._lines(), MAX_HEADING):
            cells = re.sub(r"[;|()]|,(?!\d)", " ", line.translate(_NOISE)).replace(",", ", ").split()
            # A row with one bad cell must be reported, and not be passed over as a title.
            if not _is_comment(line) and 2 * sum(bool(_NUMBER.fullmatch(cell)) for cell in cells) > len(cells):
                self._first = number
                break
            heading.append(line)
        else:
            raise request.error(
                "cannot be read: it is empty, or is neither .npy, .npz, MATLAB or HDF5, nor text with lines of numbers"
            )
        # Commas that are not what separates the numbers are decimal commas, or lie between the parts of (re,im).
        has_other_separator = bool(re.search(r"[\s;|]", line.strip()))
        self._decimal_comma = has_other_separator and not re.search(r",(?!\d)|[.(]", line.rstrip(", \n"))
        self.width = len(self._cleaned(line).split())
        self.header: list[str] = []
        last = next((names for names in map(_names, reversed(heading)) if names), [])
        self.titles = last if len(last) == self.width else []
        for names, line in zip(map(_names, heading), heading, strict=True):
            if {"x", "y"} <= {coordinate_axis(name) for name in names}:
                if len(names) == self.width:
                    self.header = names
                elif line is heading[-1] and not _is_comment(line):
                    raise request.error(
                        f"cannot be read: its header names {len(names)} columns, but line {self._first} has "
                        f"{self.width} numbers; look for an empty cell"
                    )

    def chunks(self) -> Iterator[Array]:
        """The rows of numbers, in order."""
        lines = ((number, line) for number, line in self._lines() if number >= self._first)
        rows = ((number, line) for number, line in lines if not _is_comment(line))
        while chunk := list(itertools.islice(rows, max(1, _CHUNK_NUMBERS // self.width))):
            try:
                yield self._numbers("".join(line for _, line in chunk))
            except ValueError:
                raise self._fault(chunk) from None

    def _numbers(self, text: str) -> Array:
        text = self._cleaned(text)
        if not text.strip():
            return np.empty((0, self.width))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            numbers = np.loadtxt(text.split("\n"), complex if "j" in text else float, ndmin=2)
        if numbers.shape[1] != self.width or "(" in text or not np.isfinite(numbers).all():
            raise ValueError
        return numbers

    def _fault(self, chunk: list[tuple[int, str]]) -> InputError:
        for number, line in chunk:
            try:
                self._numbers(line)
            except ValueError:
                problem = f"line {number}, {shown(line.strip())}, is not a row of {self.width} plain, finite numbers"
                break
        cure = "mend it, remove any column of words, or skip the line with a #"
        return self._request.error(f"cannot be read: {problem}; {cure}")

    def _cleaned(self, text: str) -> str:
        text = _COMPLEX.sub(r"\1", text) if "(" in text else text
        text = text.translate(_NOISE).replace(",", "." if self._decimal_comma else " ")
        for old, new in ("; ", "| ", "De", "de"):  # Fortran writes 1D-3
            text = text.replace(old, new)
        return re.sub(r"(?<=\d)i\b", "j", text) if "i" in text else text

    def _lines(self) -> Iterator[tuple[int, str]]:
        with self._request.path.open(encoding=self._encoding, errors="replace") as file:
            for number, line in enumerate(iter(lambda: file.readline(MAX_LINE), ""), start=1):
                if len(line) == MAX_LINE or "\0" in line.rstrip("\0"):
                    raise self._request.error(
                        "cannot be read: it is not .npy, .npz, MATLAB, HDF5 or text. Raw binary data do not state "
                        "their shape or type; load them with numpy.fromfile, and save them with numpy.save"
                    )
                yield number, line.rstrip("\0")


def _is_comment(line: str) -> bool:
    return line.lstrip(' \t"\ufeff').startswith(_COMMENTS)


def _names(line: str) -> list[str]:
    """The names in a header, with x (um) as x_um and Re(psi) as Re_psi."""
    line = _UNIT.sub(r"_\1", re.sub("[\"'\ufeff\u200b]", "", line).strip().lstrip("#%!/ "))
    line = re.sub("[\u00b5\u03bc\ufffd](?=m)", "u", line)
    cells = re.split("[,;\t]", line) if re.search("[,;\t]", line) else line.split()
    return ["_".join(cell.split()) for cell in cells if cell.strip()]
