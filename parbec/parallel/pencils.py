"""Transposes of a distributed array between layouts, pipelined so that computation and communication overlap."""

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
from parbec.parallel.memory import return_freed_memory


class Pencils:
    """The process grid of `comm`, its transposes, and the work buffers that all users of a grid share.

    The module `layout` defines the layouts and the rounds.
    """

    def __init__(self, comm: MPI.Intracomm, ranks: Shape, clock: Clock) -> None:
        self.ranks = ranks
        self.last_axis = len(ranks)
        self.slabs = math.prod(ranks[1:]) == 1  # then y-pencils and z-pencils are the same
        self.subcomm = Subcomm(comm, [*ranks, 1], reorder=False)
        self.position = tuple(line.rank for line in self.subcomm[:-1])
        self.buffers: dict[str, Array] = {}
        self._clock = clock
        self._in_flight: dict[str, list[MPI.Request]] = {}  # by the name of their ring buffer
        # On a small grid, working these out again for each exchange would take a tenth of the step.
        self.local_shape = functools.cache(self._local_shape)
        self._rounds = functools.cache(self._cut_into_rounds)

    def close(self) -> None:
        """Free the communicators and the buffers."""
        self.subcomm.destroy()
        self.buffers.clear()

    def as_distributed(self, block: Array, shape: Shape) -> DistArray:
        """A local block in z-pencils as mpi4py-fft's DistArray. An extra leading axis stacks several fields."""
        rank = block.ndim - len(shape)
        shape = block.shape[:rank] + shape
        return DistArray(shape, self.subcomm, dtype=complex, buffer=block, alignment=self.last_axis, rank=rank)

    def block(self, shape: Shape, axis: int) -> Block:
        """This rank's slices of an array of global `shape`, in the layout in which `axis` is whole."""
        return layout.block(shape, axis, self.ranks, self.position)

    def _local_shape(self, shape: Shape, axis: int) -> Shape:
        return layout.extent(self.block(shape, axis))

    def buffer(self, name: str, shape: Shape, dtype: Any = complex) -> Array:
        """An array in the shared buffer of that name, which grows to the largest size that is asked of it."""
        size = math.prod(shape) * np.dtype(dtype).itemsize
        if name not in self.buffers or size > self.buffers[name].size:
            self.buffers[name] = aligned_zeros((size,), np.uint8)
            return_freed_memory()
        return self.buffers[name][:size].view(dtype).reshape(shape)

    def scratch(self, shape: Shape, dtype: Any, beside: Array) -> Array:
        """A scratch array that does not overlap `beside`. Any other scratch array may be overwritten."""
        taken = "first" in self.buffers and np.may_share_memory(self.buffers["first"], beside)
        return self.buffer("second" if taken else "first", shape, dtype)

    def transpose(self, array: Array, shape: Shape, start: int, end: int, out: Array | None = None) -> Array:
        """Transpose the local block of an array of global `shape` from layout `start` to layout `end`.

        The result is in `out` if that is given, or else in scratch memory, or is `array` itself if no data need move. A
        leading extra axis stacks several fields.
        """
        path = range(start, end, 1 if end > start else -1)
        transposes = [(axis, axis + path.step) for axis in path if self.ranks[min(axis, axis + path.step)] > 1]
        stack = array.shape[: array.ndim - len(shape)]
        for source, target in transposes:
            if out is not None and (source, target) == transposes[-1] and not np.may_share_memory(array, out):
                moved = out
            else:
                moved = self.scratch(stack + self.local_shape(shape, target), array.dtype, array)
            for index in np.ndindex(stack):
                self._transpose_once(array[index], moved[index], shape, source, target)
            array = moved
        if out is None:
            return array
        if not np.may_share_memory(array, out):
            out[...] = array
        return out

    def _transpose_once(self, array: Array, out: Array, shape: Shape, start: int, end: int) -> None:
        """Transpose one field between two neighbouring layouts."""
        if 0 in (start, end):
            x_pencil, place = (array, out) if start == 0 else (out, array)
            for _ in self.planes(shape, x_pencil, fetch=start == 0, send=end == 0, place=place):
                pass
        else:
            for planes in self._rounds(shape):
                self.transpose_yz(array[planes], start, out[planes])

    def planes(
        self, shape: Shape, x_pencil: Array, *, fetch: bool = False, send: bool = False, place: Array | None = None
    ) -> Iterator[tuple[slice, Array]]:
        """Yield this rank's x planes in y-pencils, a round at a time, while the other rounds are in flight.

        Each round is a slice along x and its array. With `fetch` the planes are received from `x_pencil`, the block in
        layout 0, and with `send` they are sent there after the caller's work. They are stored in `place` if that is
        given, or else in a ring buffer. If x is not split, they are views of `x_pencil`.
        """
        return (each for each in self._all_rounds(shape, x_pencil, fetch, send, place) if len(each[1]))

    def stacked_planes(
        self, shape: Shape, x_pencil: Array, *, fetch: bool, send: bool, place: Array | None
    ) -> Iterator[tuple[slice, list[Array]]]:
        """`planes` for a stack of fields: each round has a list of arrays, one for each field.

        The fields advance together even through empty rounds, so that all ranks post their messages in the same order.
        """
        places = [None] * len(x_pencil) if place is None else place
        streams = [self._all_rounds(shape, one, fetch, send, own) for one, own in zip(x_pencil, places, strict=True)]
        for arrived in zip(*streams, strict=True):
            if len(arrived[0][1]):
                yield arrived[0][0], [array for _, array in arrived]

    def _all_rounds(
        self, shape: Shape, x_pencil: Array, fetch: bool, send: bool, place: Array | None
    ) -> Iterator[tuple[slice, Array]]:
        rounds = self._rounds(shape)
        if self.ranks[0] == 1:
            yield from ((planes, x_pencil[planes]) for planes in rounds)
            return
        comm, step, name = self.subcomm[0], layout.planes_per_round(shape, self.ranks), f"ring {len(self._in_flight)}"
        slots, packed = min(len(rounds), layout.RING), step > 1
        ring = self.buffer(name, (slots + packed, step, *self.local_shape(shape, 1)[1:]), x_pencil.dtype)
        requests = self._in_flight[name] = [MPI.Request() for _ in range(slots)]

        def message(index: int) -> Array:
            planes = rounds[index]
            return ring[index % slots, : planes.stop - planes.start] if packed or place is None else place[planes]

        def post(index: int, sending: bool) -> None:
            here = exchange.split_along(message(index), 1, comm.size)
            there = exchange.planes_of_each(x_pencil, comm.size, index * step, step)
            source, target = (here, there) if sending else (there, here)
            requests[index % slots] = comm.Ialltoallv(source, target)
            self._count(source, comm.rank)

        started = time.perf_counter()
        for index in range(-layout.AHEAD, len(rounds)):
            if fetch and (coming := index + layout.AHEAD) < len(rounds):
                requests[coming % slots].Wait()
                post(coming, sending=False)
            if index < 0:
                continue
            requests[index % slots].Wait()
            planes, array = rounds[index], message(index)
            if packed:
                array = ring[-1, : len(array)] if place is None else place[planes]
            if packed and fetch:
                exchange.unpack(array, 1, comm.size, message(index))
            self._clock.communication += time.perf_counter() - started
            yield planes, array
            started = time.perf_counter()
            if packed and send:
                exchange.pack(array, 1, comm.size, message(index))
            if send:
                post(index, sending=True)
        MPI.Request.Waitall(self._in_flight.pop(name))
        self._clock.communication += time.perf_counter() - started

    def progress(self) -> None:
        """Let pending messages advance. Most MPI libraries move data only inside their own calls."""
        if self._in_flight:
            started = time.perf_counter()
            for requests in self._in_flight.values():
                MPI.Request.Testall(requests)
            self._clock.communication += time.perf_counter() - started

    def transpose_yz(self, planes: Array, start: int, out: Array) -> None:
        """Transpose some x planes from y-pencils to z-pencils (`start` = 1) or back (`start` = 2), into `out`."""
        comm, end, started = self.subcomm[1], 3 - start, time.perf_counter()
        outgoing, incoming = planes, out
        if exchange.needs_packing(planes, start):
            outgoing = self.buffer("outgoing", planes.shape, planes.dtype)
            exchange.pack(planes, start, comm.size, outgoing)
        if exchange.needs_packing(out, end):
            incoming = self.buffer("incoming", out.shape, out.dtype)
        source = exchange.split_along(outgoing, start, comm.size)
        comm.Alltoallv(source, exchange.split_along(incoming, end, comm.size))
        self._count(source, comm.rank)
        if incoming is not out:
            exchange.unpack(out, end, comm.size, incoming)
        self._clock.communication += time.perf_counter() - started

    def _cut_into_rounds(self, shape: Shape) -> list[slice]:
        """The local x planes of each round. All ranks need the same number of rounds, so some may be empty."""
        step, mine = layout.planes_per_round(shape, self.ranks), self.local_shape(shape, 1)[0]
        firsts = range(0, layout.share(shape[0], self.ranks[0], 0).stop, step)
        return [slice(min(first, mine), min(first + step, mine)) for first in firsts]

    def _count(self, sent: exchange.Message, me: int) -> None:
        array, (counts, _) = sent
        self._clock.messages += len(counts) - counts.count(0) - bool(counts[me])
        self._clock.bytes_sent += array.itemsize * (sum(counts) - counts[me])
