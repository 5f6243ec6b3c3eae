"""Timers and message counters of one rank."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass


@dataclass
class Clock:
    """Running totals of wall time, in seconds, and of the data sent.

    Time spent in neither transforms, communication nor output is pointwise work.
    """

    transforms: float = 0.0
    communication: float = 0.0
    output: float = 0.0
    messages: int = 0
    bytes_sent: int = 0

    @contextmanager
    def writing(self) -> Iterator[None]:
        """Count all time in the `with` block as output, including its transforms and communication."""
        transforms, communication, output = self.transforms, self.communication, self.output
        start = time.perf_counter()
        try:
            yield
        finally:
            self.transforms, self.communication = transforms, communication
            self.output = output + time.perf_counter() - start
