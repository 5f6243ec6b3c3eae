"""The values that a scan or a job array gives to a key. Each value is text, in the form that --set takes."""

import contextlib
import itertools
import json
import math
import os
import re
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence, Sized
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, NamedTuple

from parbec.core.errors import InputError
from parbec.core.values import LARGEST, shown

# The limits on digits keep exact arithmetic quick.
_NUMBER = re.compile(r"[-+]?(?:\d{1,50}(?:\.\d{0,50})?|\.\d{1,50})(?:[eE][-+]?\d{1,3})?", re.ASCII)

Wanted = str | Sequence[str] | Mapping[str, Any]


class Variation(NamedTuple):
    """A dotted key, and the values that it takes in turn."""

    key: str
    values: list[str]


@dataclass(frozen=True)
class _Range:
    """first:last:step in exact fractions, so that 0.1 + 0.2 is 0.3. Its size is known without listing it."""

    first: Fraction
    step: Fraction
    size: int

    def __iter__(self) -> Iterator[str]:
        return (as_text(float(self.first + index * self.step)) for index in range(self.size))


def variations(wanted: Wanted, option: str, limit: int) -> list[Variation]:
    """The variations given by texts such as "model.beta=0:200:100,500", or by a dictionary.

    A dictionary maps keys to such values, or to sequences. More than `limit` combinations are refused before any is
    listed. Errors name `option`.
    """
    pairs = _pairs(wanted, option)
    parts = [_value_groups(key, values, option, limit) for key, values in pairs]
    size = math.prod(sum(count for count, _ in each) for each in parts)
    if size > limit:
        many = f"{size:,}" if size < 10**12 else f"over 1e{min(len(str(min(size, 10**99))) - 1, 99)}"
        raise InputError(f"gives {many} runs, past the limit of {limit:,}; take fewer values, or split it", option)
    keys = [key.lower() for key, _ in pairs]
    listed = []
    for (key, _), each in zip(pairs, parts, strict=True):
        if keys.count(key.lower()) > 1:
            raise InputError(f"names {key} twice; give all its values at once, with commas between them", option)
        listed.append(Variation(key, [_checked(value, key) for _, values in each for value in values]))
    return listed


def split_values(text: str) -> list[str]:
    """Split at the commas that are outside brackets and quotes, so that a value may be a list or a formula."""
    entries, depth, quote, escaped = [""], 0, "", False
    for character in text:
        if escaped or (quote == '"' and character == "\\"):  # as in TOML, only double quotes have escapes
            escaped = not escaped
        elif quote or character in "\"'":
            quote = "" if character == quote else quote or character
        else:
            depth += (character in "([{") - (character in ")]}")
        if character == "," and not depth and not quote:
            entries.append("")
        else:
            entries[-1] += character
    return [entry.strip() for entry in entries]


def is_number(text: str) -> bool:
    """Whether the text is a plain decimal number, with or without an exponent."""
    return bool(_NUMBER.fullmatch(text))


def as_text(value: Any) -> str:
    """A Python or NumPy value as a user would type it after --set."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, list | tuple):
        return f"[{', '.join(json.dumps(entry) if isinstance(entry, str) else as_text(entry) for entry in value)}]"
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return os.fsdecode(value) if isinstance(value, os.PathLike) else str(value)


def _pairs(wanted: Wanted, option: str) -> list[tuple[str, Any]]:
    if isinstance(wanted, Mapping):
        pairs = list(wanted.items())
    else:
        texts: Sequence[Any] = wanted if isinstance(wanted, list | tuple) else [wanted]
        pairs = [text.partition("=")[::2] if isinstance(text, str) else (text, "") for text in texts]
    for key, values in pairs:
        is_key = isinstance(key, str) and re.fullmatch(r"\s*\w[\w.+-]*\s*", key)
        if not is_key or (isinstance(values, str) and not all(split_values(values))):
            typed = f"{key}={values}" if isinstance(values, str) and values else key
            examples = "model.omega=0.5,0.6,0.7 or model.omega=0.5:0.7:0.1"
            raise InputError(f"must be written like {examples}, not {shown(typed)}", option)
    return [(key.strip(), values) for key, values in pairs]


def _value_groups(key: str, values: Any, option: str, limit: int) -> list[tuple[int, Iterable[Any]]]:
    """The values of one key as groups (size, values), so that a range is counted without being listed."""
    if isinstance(values, str):
        parts = [_range(entry, option) or [entry] for entry in split_values(values)]
        return [(part.size if isinstance(part, _Range) else 1, part) for part in parts]
    if isinstance(values, Iterator) or (isinstance(values, range) and values[sys.maxsize :]):  # which has no len()
        values = list(itertools.islice(values, limit + 1))
    with contextlib.suppress(TypeError):  # an array without axes has no length
        if isinstance(values, Sized) and isinstance(values, Iterable) and len(values):
            return [(len(values), values)]
    raise InputError(f'needs a list of values, or text such as "0:1:0.1", not {shown(values)}', key)


def _range(entry: str, option: str) -> _Range | None:
    if ":" not in entry or entry[0] in "\"'[":
        return None
    words = [word.strip() for word in entry.split(":")]
    if len(words) > 3 or not all(is_number(word) and abs(float(word)) <= LARGEST for word in words):
        rule = f"a range is first:last or first:last:step, in plain numbers of size up to {LARGEST:g}"
        raise InputError(f"cannot read {shown(entry)}; {rule}, and other text with a colon goes in quotes", option)
    first, last, step = (*map(Fraction, words), Fraction(1))[:3]
    if not step or (step < 0 and last > first):
        raise InputError(f"the step of {entry} never leads to its end; a range is first:last:step", option)
    steps = abs((last - first) / step)
    if steps.denominator > 1:
        problem = f"{entry} misses its end, {words[1]}, in steps of {as_text(float(abs(step)))}"
        raise InputError(f"{problem}; a range is first:last:step, and has both ends", option)
    return _Range(first, abs(step) if last > first else -abs(step), steps.numerator + 1)


def _checked(value: Any, key: str) -> str:
    text = as_text(value).strip()
    if not text or not text.isprintable():
        raise InputError(f"the value {shown(text)} is empty, or holds a line break or a control character", key)
    return text
