"""Markdown tables, as the manual shows them."""

from collections.abc import Iterable, Iterator, Sequence


def _lines(header: Sequence[str], rows: Iterable[Sequence[object]]) -> Iterator[str]:
    yield f"| {' | '.join(header)} |"
    yield "|---" * len(header) + "|"
    for row in rows:
        yield f"| {' | '.join(map(str, row))} |"


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """A whole table, as text."""
    return "\n".join(_lines(header, rows))


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """After a blank line, and a row as soon as it is known."""
    print()
    for line in _lines(header, rows):
        print(line, flush=True)
