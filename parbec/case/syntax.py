"""The TOML syntax of a case file: decoding and parsing it, explaining errors, and finding the line of a key."""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any

from parbec.core.errors import InputError
from parbec.core.values import shown
from parbec.importers.text_lines import marked_encoding

MAX_BYTES = 256 * 1024

_STRING_OR_COMMENT = re.compile(r'''("""[\s\S]*?"""|\'\'\'[\s\S]*?\'\'\'|"(?:\\.|[^"\\\n])*"?|'[^'\n]*'?|#.*)''')
# Slips that TOML forbids but that are unambiguous, each with its replacement.
_REPAIRS = (
    (r"[^\S\n]", " "),
    ("[\ufeff\u200b]", ""),
    ("[\N{MINUS SIGN}\N{EN DASH}]", "-"),
    (r"(?m)^```\w*$", ""),  # copied from a Markdown page
    (r"(?<![\w.])\.(?=\d)", "0."),
    (r"(?<=\d)\.(?=[\s,\]}]|[eE][-+]?\d|$)", ".0"),
    (r"\b(?i:true)\b", "true"),
    (r"\b(?i:false)\b", "false"),
)
# tomllib takes quadratic time, or overflows its stack, on far longer runs of these.
_EXCESS = re.compile(r"\w{100}|(?:\. *[\w\"'-]+ *){8}")
# Common mistakes in a line that cannot be parsed, each with its explanation.
_CAUSES = (
    ("[\u2018-\u201f\u00ab\u00bb\u2033\u00b4`]", 'it has curly or slanted quotes; retype them as straight ones, "'),
    (r"[^\x00-\x7f]", "it has a character that is allowed only in comments and quotes; retype it"),
    (r"= *[-+]?[\d.]+,\d", "a decimal is written 0.5, not 0,5; thousands have no commas; a list goes in [ ]"),
    (r"^ *(?://|[;%!])", "a comment starts with #"),
    (r"^ *[\w.]+ *(?::| [^= ])", "a setting is written key = value"),
    (r"= *$", "the value is missing"),
    (r"= *[-+]?[\d.]+(?:[eE][-+]?\d+)? +[A-Za-z]", "a value is a bare number; its unit is part of the key's name"),
    (r"=[^\"']*(?:[*/^(]|\b[A-Za-z]|\d[A-DF-Za-df-z])", 'words and formulas go in quotes, "..."; a list goes in [ ]'),
)


def read_text(path: Path) -> str:
    """The text of a case file in any common encoding, with Unix line endings."""
    try:
        with open(path, "rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        cure = "`parbec example` prints one to start from"
        raise InputError(f"cannot read the case file {path}: {error.strerror}; {cure}") from None
    if data.startswith((b"\x89HDF", b"PK\x03\x04", b"\x93NUMPY", b"{\\rtf", b"%PDF")):
        raise InputError(f"{path} is not plain text; give a case file in TOML, as `parbec example` prints")
    if len(data) > MAX_BYTES:
        raise InputError(f"{path} is over {MAX_BYTES // 1024} KiB, the limit for a case file; is it the right file?")
    return re.sub(r"\r*\n|\r", "\n", _decoded(data)).rstrip("\x1a\0")


def _decoded(data: bytes) -> str:
    if encoding := marked_encoding(data):
        return data.decode(encoding, "replace")
    data = data.removeprefix(codecs.BOM_UTF8)
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode("cp1252", "replace")  # Latin-1 and more; a wrong guess can spoil only a file's name


def _repaired(text: str) -> tuple[str, str]:
    """The text repaired and without comments, and the same with its strings emptied. Lines keep their numbers."""
    tidy, bare = [], []
    for index, part in enumerate(_STRING_OR_COMMENT.split(text)):
        if index % 2 == 0:
            for pattern, replacement in _REPAIRS:
                part = re.sub(pattern, replacement, part)
            tidy.append(part)
            bare.append(part)
        elif not part.startswith("#"):
            tidy.append(part)
            bare.append('"' + "\n" * part.count("\n") + '"')
    return "".join(tidy), "".join(bare)


def parse(text: str, name: str) -> dict[str, Any]:
    """The TOML tables of `text`. An InputError gives the `name` of the file, the line and the likely mistake."""
    tidy, bare = _repaired(text)
    if excess := _EXCESS.search(bare):
        line = bare.count("\n", 0, excess.start()) + 1
        raise InputError(f"{name}, line {line}: a key or number is far too long; is it the right file?")
    try:
        return tomllib.loads(tidy)
    except RecursionError:
        raise InputError(f"{name}: brackets are nested far too deeply; no key needs more than two levels") from None
    except tomllib.TOMLDecodeError as error:
        problem, _, place = str(error).rpartition(" (at ")
        found = re.match(r"line (\d+)", place)
        line = int(found[1]) if found else tidy.rstrip().count("\n") + 1
        lines = tidy.split("\n")
        cause = _cause(problem, lines[line - 1], bare.split("\n")[line - 1])
        raise InputError(f"{name}, line {line}: cannot read {shown(lines[line - 1].strip())}: {cause}") from None


def _cause(problem: str, line: str, bare_line: str) -> str:
    if problem.startswith(("Cannot overwrite", "Cannot declare", "Duplicate")):
        return "it is given twice; " + ("for stages, write [[dynamics]]" if "[dynamics]" in line else "keep one")
    if "\\" in line:
        return "a backslash starts an escape; write a path with / instead"
    unpaired = line.count('"') % 2 == 1
    for pattern, cause in _CAUSES:
        if re.search(pattern, (line if unpaired else bare_line)[:500]):
            return cause
    if unpaired:
        return "a quote is not closed"
    if problem.startswith("Unclosed array"):
        return "a list lacks a comma or its closing ], on this line or the one before"
    return f"it is not valid TOML ({problem[:80]}); write [section] or key = value"


def line_of(key: str, text: str) -> int | None:
    """The number of the line that sets a dotted key or opens that section, or None."""
    section: list[str] = []
    stage = 0
    for number, line in enumerate(_repaired(text)[1].lower().replace(" ", "").split("\n"), start=1):
        if header := re.fullmatch(r"\[+([a-z][\w.+-]*)\]+", line):
            stage += line == "[[dynamics]]"
            numbered = stage and re.match(r"dynamics\.\d", key)
            section = [re.sub("^dynamics", f"dynamics.{stage}", header[1]) if numbered else header[1]]
            if section[0] == key:
                return number
        elif "=" in line:
            name = ".".join([*section, line.partition("=")[0]])
            if key == name or key.startswith(name + "."):
                return number
    return None
