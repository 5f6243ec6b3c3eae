"""Moving a distributed array between layouts, a few x planes at a time, so that work and transfers overlap."""

import functools
import math
import time
from collections.abc import Iterator
from typing import Any

import numpy as np
from mpi4py import MPI
from mpi4py_fft import DistArray
from mpi4py_fft.pencil import Subcomm

from parbec.core.arrays import Array, Block, Shape, aligned_zeros
from parbec.parallel import exchange, layout
from parbec.parallel.clock import Clock


class Pencils:
    """The ranks of `comm` as a grid, and the buffers that all work on it shares. See the module `layout`."""

    def __init__(self, comm: MPI.Intracomm, ranks: Shape, clock: Clock) -> None:
        self.ranks = ranks
        self.last_axis = len(ranks)
        self.slabs = math.prod(ranks[1:]) == 1  # so layout 1 is home
        self.subcomm = Subcomm(comm, [*ranks, 1], reorder=False)
        self.position = tuple(line.rank for line in self.subcomm[:-1])
        self.buffers: dict[str, Array] = {}
        self._clock = clock
        self._under_way: dict[str, list[MPI.Request]] = {}  # by the ring that they use
        # On a small grid, working these out again for each exchange would take a tenth of the step.
        self.local_shape = functools.cache(self._local_shape)
        self._rounds = functools.cache(self._cut_into_rounds)

    def close(self) -> None:
        self.subcomm.destroy()
        self.buffers.clear()

    def as_distributed(self, block: Array, shape: Shape) -> DistArray:
        """A block in the home layout as mpi4py-fft's array. A leading extra axis stacks several fields."""
        stack = block.shape[: block.ndim - len(shape)]
        return DistArray(
            stack + shape, self.subcomm, dtype=complex, buffer=block, alignment=self.last_axis, rank=len(stack)
        )

    def block(self, shape: Shape, axis: int) -> Block:
        return layout.block(shape, axis, self.ranks, self.position)

    def _local_shape(self, shape: Shape, axis: int) -> Shape:
        return layout.extent(self.block(shape, axis))

    def buffer(self, name: str, shape: Shape, dtype: Any = complex) -> Array:
        """An array in the memory of that name, which grows to the largest array asked of it."""
        size = math.prod(shape) * np.dtype(dtype).itemsize
        if name not in self.buffers or size > self.buffers[name].size:
            self.buffers[name] = aligned_zeros((size,), np.uint8)
        return self.buffers[name][:size].view(dtype).reshape(shape)

    def scratch(self, shape: Shape, dtype: Any, beside: Array) -> Array:
        """An array that does not overlap `beside`. Whatever else was in scratch memory may be lost."""
        taken = "first" in self.buffers and np.may_share_memory(self.buffers["first"], beside)
        return self.buffer("second" if taken else "first", shape, dtype)

    def move(self, array: Array, shape: Shape, start: int, end: int, out: Array | None = None) -> Array:
        """Take the local block of an array of global `shape` from layout `start` to layout `end`.

        The result is in `out` if that is given, or else in scratch memory, or is `array` itself if no data need
        move. A leading extra axis stacks several fields.
        """
        path = range(start, end, 1 if end > start else -1)
        hops = [(axis, axis + path.step) for axis in path if self.ranks[min(axis, axis + path.step)] > 1]
        stack = array.shape[: array.ndim - len(shape)]
        for source, target in hops:
            if out is not None and (source, target) == hops[-1] and not np.may_share_memory(array, out):
                moved = out
            else:
                moved = self.scratch(stack + self.local_shape(shape, target), array.dtype, array)
            for index in np.ndindex(stack):
                self._hop(array[index], moved[index], shape, source, target)
            array = moved
        if out is None:
            return array
        if not np.may_share_memory(array, out):
            out[...] = array
        return out

    def _hop(self, array: Array, out: Array, shape: Shape, start: int, end: int) -> None:
        if 0 in (start, end):
            away, place = (array, out) if start == 0 else (out, array)
            for _ in self.planes(shape, away, fetch=start == 0, send=end == 0, place=place):
                pass
        else:
            for planes in self._rounds(shape):
                self.cross(array[planes], start, out[planes])

    def planes(
        self, shape: Shape, away: Array, *, fetch: bool = False, send: bool = False, place: Array | None = None
    ) -> Iterator[tuple[slice, Array]]:
        """This rank's x planes in layout 1, a round at a time, for the caller to work on while others travel.

        With `fetch` they come from `away`, which is in layout 0, and with `send` they go there afterwards. They lie
        in `place` if that is given, or else in a ring of buffers. If x is not split they lie in `away` itself.
        """
        return (each for each in self._all_rounds(shape, away, fetch, send, place) if len(each[1]))

    def stacked_planes(
        self, shape: Shape, away: Array, *, fetch: bool, send: bool, place: Array | None
    ) -> Iterator[tuple[slice, list[Array]]]:
        """The same for a stack of fields. Their rounds go in step, even the empty ones, or the ranks would differ."""
        places = [None] * len(away) if place is None else place
        streams = [self._all_rounds(shape, one, fetch, send, own) for one, own in zip(away, places, strict=True)]
        for arrived in zip(*streams, strict=True):
            if len(arrived[0][1]):
                yield arrived[0][0], [array for _, array in arrived]

    def _all_rounds(
        self, shape: Shape, away: Array, fetch: bool, send: bool, place: Array | None
    ) -> Iterator[tuple[slice, Array]]:
        rounds = self._rounds(shape)
        if self.ranks[0] == 1:
            yield from ((planes, away[planes]) for planes in rounds)
            return
        comm, step, name = self.subcomm[0], layout.planes_per_round(shape, self.ranks), f"ring {len(self._under_way)}"
        slots, packed = min(len(rounds), layout.RING), step > 1
        ring = self.buffer(name, (slots + packed, step, *self.local_shape(shape, 1)[1:]), away.dtype)
        requests = self._under_way[name] = [MPI.Request() for _ in range(slots)]

        def wire(index: int) -> Array:
            planes = rounds[index]
            return ring[index % slots, : planes.stop - planes.start] if packed or place is None else place[planes]

        def post(index: int, outwards: bool) -> None:
            here = exchange.dealt(wire(index), 1, comm.size)
            there = exchange.planes_of_each(away, comm.size, index * step, step)
            source, target = (here, there) if outwards else (there, here)
            requests[index % slots] = comm.Ialltoallv(source, target)
            self._count(source, comm.rank)

        began = time.perf_counter()
        for index in range(-layout.AHEAD, len(rounds)):
            if fetch and (coming := index + layout.AHEAD) < len(rounds):
                requests[coming % slots].Wait()
                post(coming, outwards=False)
            if index < 0:
                continue
            requests[index % slots].Wait()
            planes, array = rounds[index], wire(index)
            if packed:
                array = ring[-1, : len(array)] if place is None else place[planes]
            if packed and fetch:
                exchange.unpack(array, 1, comm.size, wire(index))
            self._clock.communication += time.perf_counter() - began
            yield planes, array
            began = time.perf_counter()
            if packed and send:
                exchange.pack(array, 1, comm.size, wire(index))
            if send:
                post(index, outwards=True)
        MPI.Request.Waitall(self._under_way.pop(name))
        self._clock.communication += time.perf_counter() - began

    def progress(self) -> None:
        """Most MPIs move data only inside their own calls, so long work on planes calls this now and then."""
        if self._under_way:
            began = time.perf_counter()
            for requests in self._under_way.values():
                MPI.Request.Testall(requests)
            self._clock.communication += time.perf_counter() - began

    def cross(self, planes: Array, start: int, out: Array) -> None:
        """Take some x planes from layout 1 to layout 2 or back, among the ranks of a row."""
        comm, end, began = self.subcomm[1], 3 - start, time.perf_counter()
        outgoing, incoming = planes, out
        if exchange.needs_packing(planes, start):
            outgoing = self.buffer("outgoing", planes.shape, planes.dtype)
            exchange.pack(planes, start, comm.size, outgoing)
        if exchange.needs_packing(out, end):
            incoming = self.buffer("incoming", out.shape, out.dtype)
        source = exchange.dealt(outgoing, start, comm.size)
        comm.Alltoallv(source, exchange.dealt(incoming, end, comm.size))
        self._count(source, comm.rank)
        if incoming is not out:
            exchange.unpack(out, end, comm.size, incoming)
        self._clock.communication += time.perf_counter() - began

    def _cut_into_rounds(self, shape: Shape) -> list[slice]:
        """Every rank must go through the same rounds, so the largest share of x sets their number."""
        step, mine = layout.planes_per_round(shape, self.ranks), self.local_shape(shape, 1)[0]
        firsts = range(0, layout.share(shape[0], self.ranks[0], 0).stop, step)
        return [slice(min(first, mine), min(first + step, mine)) for first in firsts]

    def _count(self, sent: exchange.Message, me: int) -> None:
        array, (counts, _) = sent
        self._clock.messages += len(counts) - counts.count(0) - bool(counts[me])
        self._clock.bytes_sent += array.itemsize * (sum(counts) - counts[me])
