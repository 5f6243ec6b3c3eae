"""Job scripts from templates. The user's text is quoted, so that neither the shell nor sbatch interprets it."""

import re
import shlex
from collections.abc import Mapping, Sequence
from importlib import resources

from parbec.core.errors import InputError
from parbec.core.values import shown


def fill(template: str, directives: Mapping[str, str | None], variables: Mapping[str, str | Sequence[str]]) -> str:
    """A template with its `#SBATCH --name=value` and `NAME=value` lines replaced. Further directives are added."""
    lines = (resources.files(__package__) / "templates" / f"{template}.sbatch").read_text().splitlines()
    for name, value in directives.items():
        known = {line.split("=")[0]: index for index, line in enumerate(lines) if line.startswith("#SBATCH")}
        if (index := known.get(f"#SBATCH --{name}")) is None:
            lines.insert(max(known.values()) + 1, _directive(name, value))
        else:
            lines[index] = _directive(name, value)
    for name, words in variables.items():
        (index,) = (index for index, line in enumerate(lines) if line.startswith(f"{name}="))
        quoted = shlex.quote(words) if isinstance(words, str) else f"({shlex.join(words)})"
        lines[index] = f"{name}={_on_one_line(quoted, name.lower())}"
    return "\n".join(lines) + "\n"


def _directive(name: str, value: str | None) -> str:
    if value is None:
        return f"#SBATCH --{name}"
    if not re.fullmatch(r"[\w@%+=:,./-]+", value, re.ASCII):
        # sbatch is no shell: it expands nothing, and a backslash escapes the next character inside any quotes.
        value = '"' + re.sub(r'(["\\])', r"\\\1", _on_one_line(value, name)) + '"'
    return f"#SBATCH --{name}={value}"


def _on_one_line(text: str, key: str) -> str:
    """The text, unless it has a character that a job script cannot hold.

    No quoting carries a line break through a comment, and sbatch refuses a script with a carriage return.
    """
    if re.search(r"[\x00-\x08\x0a-\x1f\ud800-\udfff]", text):
        problem = "holds a line break, a control character or bytes that are not UTF-8, which a job script cannot"
        raise InputError(f"{shown(text)} {problem}; remove or rename it", key)
    return text
