"""Markdown tables, as the manual shows them."""

from collections.abc import Iterable, Iterator, Sequence


def table_lines(header: Sequence[str], rows: Iterable[Sequence[str]]) -> Iterator[str]:
    yield f"| {' | '.join(header)} |"
    yield "|---" * len(header) + "|"
    for row in rows:
        yield f"| {' | '.join(row)} |"


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """After a blank line, and a row as soon as it is known."""
    print()
    for line in table_lines(header, rows):
        print(line, flush=True)
