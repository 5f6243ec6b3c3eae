"""Moving a distributed array between layouts, through two scratch buffers that all such work shares."""

import math
import time
from typing import Any

import numpy as np
from mpi4py import MPI
from mpi4py_fft import DistArray
from mpi4py_fft.pencil import Subcomm

from parbec.arrays import Array, Shape, aligned_zeros
from parbec.parallel import layout
from parbec.parallel.clock import Clock


class _Buffer:
    """Memory that grows to the largest array asked of it."""

    def __init__(self) -> None:
        self.memory = np.empty(0, np.uint8)

    def view(self, shape: Shape, dtype: Any) -> Array:
        size = math.prod(shape) * np.dtype(dtype).itemsize
        if size > self.memory.size:
            self.memory = aligned_zeros((size,), np.uint8)
        return self.memory[:size].view(dtype).reshape(shape)


class Pencils:
    """The ranks of `comm` as a grid. The module `layout` explains the layouts."""

    def __init__(self, comm: MPI.Intracomm, ranks: Shape, clock: Clock) -> None:
        self.ranks = ranks
        self.home = len(ranks)
        self.subcomm = Subcomm(comm, [*ranks, 1], reorder=False)
        self.position = tuple(line.rank for line in self.subcomm[:-1])
        self._clock = clock
        self._scratch = (_Buffer(), _Buffer())
        self._packed = (_Buffer(), _Buffer())

    def close(self) -> None:
        self.subcomm.destroy()

    def new_field(self, shape: Shape) -> DistArray:
        memory = aligned_zeros(self.local_shape(shape, self.home), complex)
        return DistArray(shape, self.subcomm, dtype=complex, buffer=memory, alignment=self.home)

    def block(self, shape: Shape, axis: int) -> tuple[slice, ...]:
        return layout.block(shape, axis, self.ranks, self.position)

    def local_shape(self, shape: Shape, axis: int) -> Shape:
        return layout.extent(self.block(shape, axis))

    def scratch(self, shape: Shape, dtype: Any, beside: Array) -> Array:
        """An array that does not overlap `beside`. Whatever else was in scratch memory may be lost."""
        first, second = self._scratch
        return (second if np.may_share_memory(first.memory, beside) else first).view(shape, dtype)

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
            began = time.perf_counter()
            for index in np.ndindex(stack):
                self._exchange(array[index], moved[index], shape, source, target)
            self._clock.communication += time.perf_counter() - began
            array = moved
        if out is None:
            return array
        if not np.may_share_memory(array, out):
            out[...] = array
        return out

    def _exchange(self, source: Array, target: Array, shape: Shape, start: int, end: int) -> None:
        """An all-to-all between neighbouring layouts.

        mpi4py-fft's Transfer does the same with derived datatypes, several times slower. Here MPI sees only contiguous
        memory, and a rank's own part is copied directly.
        """
        if layout.goes_unpacked(shape, max(start, end), self.ranks, source.itemsize):
            self._exchange_planes(source, target, start, end)
        else:
            self._exchange_packed(source, target, shape, start, end)

    def _exchange_planes(self, source: Array, target: Array, start: int, end: int) -> None:
        comm = self.subcomm[0]
        outgoing, incoming = _parts(source, start, comm.size), _parts(target, end, comm.size)
        others = [(comm.rank + offset) % comm.size for offset in range(1, comm.size)]  # not all to one rank at once
        incoming[comm.rank][...] = outgoing[comm.rank]
        # One plane at a time. With hundreds of messages open to one peer, Open MPI can hold back the last
        # acknowledgement until its next call, and that peer then idles through a whole sweep.
        for index in range(max(map(len, outgoing + incoming))):
            requests = [comm.Irecv(incoming[peer][index], peer) for peer in others if index < len(incoming[peer])]
            requests += [comm.Isend(outgoing[peer][index], peer) for peer in others if index < len(outgoing[peer])]
            MPI.Request.Waitall(requests)
        self._clock.messages += sum(len(outgoing[peer]) for peer in others)
        self._clock.bytes_sent += sum(outgoing[peer].nbytes for peer in others)

    def _exchange_packed(self, source: Array, target: Array, shape: Shape, start: int, end: int) -> None:
        """In rounds of a few x planes. The x layout, whose parts are contiguous, needs no packing."""
        comm = self.subcomm[min(start, end)]
        others = [peer for peer in range(comm.size) if peer != comm.rank]
        step = layout.planes_per_round(shape, max(start, end), self.ranks, source.itemsize)
        # Every peer must go through the same rounds, so the largest share of x sets their number.
        for first in range(0, layout.share(shape[0], self.ranks[0], 0).stop, step):
            outgoing = _parts(source, start, comm.size, slice(first, first + step))
            incoming = _parts(target, end, comm.size, slice(first, first + step))
            incoming[comm.rank][...] = outgoing[comm.rank]
            send, send_slots = self._message(source, start, outgoing, comm.rank, self._packed[0])
            receive, receive_slots = self._message(target, end, incoming, comm.rank, self._packed[1])
            if start != 0:
                for peer in others:
                    send_slots[peer][...] = outgoing[peer]
            comm.Alltoallv(send, receive)
            if end != 0:
                for peer in others:
                    incoming[peer][...] = receive_slots[peer]
            self._clock.messages += sum(outgoing[peer].size > 0 for peer in others)
            self._clock.bytes_sent += sum(outgoing[peer].nbytes for peer in others)

    @staticmethod
    def _message(array: Array, axis: int, parts: list[Array], me: int, buffer: _Buffer) -> tuple[Any, list[Array]]:
        """One side of an Alltoallv, and the place of each peer's part in it."""
        counts = [0 if peer == me else part.size for peer, part in enumerate(parts)]
        if axis == 0:
            offsets = [(part.ctypes.data - array.ctypes.data) // array.itemsize if part.size else 0 for part in parts]
            return [array, (counts, offsets)], parts
        packed = buffer.view((sum(counts),), array.dtype)
        offsets = np.cumsum([0, *counts[:-1]]).tolist()
        slots = [
            part if peer == me else packed[offset : offset + part.size].reshape(part.shape)
            for peer, (part, offset) in enumerate(zip(parts, offsets, strict=True))
        ]
        return [packed, (counts, offsets)], slots


def _parts(array: Array, whole_axis: int, peers: int, planes: slice = slice(None)) -> list[Array]:
    """For each peer, the given x planes of its share of the axis that is whole in `array`."""
    shares = (layout.share(array.shape[whole_axis], peers, peer) for peer in range(peers))
    return [array[(slice(None),) * whole_axis + (share,)][planes] for share in shares]
