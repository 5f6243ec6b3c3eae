"""What the first rank computes and sends in a Strang step in 3D, and how long such a step would take."""

import math
from collections import Counter
from typing import NamedTuple

from parbec.core.arrays import Shape
from parbec.dipolar.levels import choose_levels
from parbec.parallel import layout
from parbec.spectral.box import Mesh
from parbec.spectral.padding import Padding

# The work per point of a potential substep, and of a transform with its copies. A kinetic substep along one axis is 1.
POTENTIAL, TRANSFORM = 0.5, 0.6


class Machine(NamedTuple):
    """The defaults are those that docs/guides/cluster.md states."""

    link_gbits: float  # of a node, each way
    ranks_per_node: int = 64
    seconds_per_point: float = 6e-9  # of a kinetic substep along one axis
    latency: float = 2e-6
    copied_bytes_per_second: float = 4e9  # by one rank, for each byte that it sends


class Transpose(NamedTuple):
    """A global transpose of a complex array between the pencils along two axes, `step` x planes at a time."""

    shape: Shape
    start: int
    end: int
    step: int


class Phase(NamedTuple):
    """Work on the fullest rank, and the transposes that go on meanwhile."""

    work: float
    transposes: tuple[Transpose, ...] = ()


class Steps:
    """Two steps on a cube, from z-pencils to x-pencils and back. `solver` is empty for a contact step."""

    def __init__(self, side: int, ranks: Shape, solver: str = "") -> None:
        self._ranks, cube = ranks, Mesh([side] * 3, [side] * 3)
        points, step = layout.largest_block(cube.points, ranks), layout.planes_per_round(cube.points, ranks)
        out, back = (
            tuple(Transpose(cube.points, a, b, step) for a, b in path) for path in ([(2, 1), (1, 0)], [(0, 1), (1, 2)])
        )
        self.phases = [Phase((2 + POTENTIAL) * points)]
        if not solver:
            self.phases.append(Phase((4 + POTENTIAL) * points, back + out))
            return
        self.phases += [Phase(2 * points, back), Phase((2 + POTENTIAL) * points, out)]
        for start in (0, 2):
            for padding in choose_levels(cube, solver).paddings(cube, start):
                self.phases += self._convolution(padding)

    def _convolution(self, padding: Padding) -> list[Phase]:
        shape, step = padding.xy_shape, layout.planes_per_round(padding.xy_shape, self._ranks)
        blocks = (layout.block(padding.shape(done + 1), axis, self._ranks) for done, axis in enumerate(padding.axes))
        first, second, last = (TRANSFORM * math.prod(layout.extent(block)) for block in blocks)
        out = (Transpose(padding.yz_shape, 2, 1, step), Transpose(shape, 1, 0, step))
        back = (Transpose(shape, 0, 1, step), Transpose(padding.yz_shape, 1, 2, step))
        on_planes = second + first * bool(padding.start)
        return [Phase(on_planes, out), Phase(on_planes, back), Phase(2 * (first + second + last - on_planes))]

    @property
    def work(self) -> float:
        """Of one step."""
        return sum(phase.work for phase in self.phases) / 2

    def traffic(self) -> tuple[Counter[int], Counter[int]]:
        """Messages and bytes of both steps, by peer. After a step all ranks agree whether to stop, on 8 bytes."""
        doubling = [2**bit for bit in range(math.prod(self._ranks).bit_length() - 1)]
        messages, volume = Counter(dict.fromkeys(doubling, 2)), Counter(dict.fromkeys(doubling, 16))
        for transpose in (transpose for phase in self.phases for transpose in phase.transposes):
            for peer, count, size in self._sent(transpose):
                messages[peer] += count
                volume[peer] += size
        return messages, volume

    def _sent(self, transpose: Transpose) -> list[tuple[int, int, int]]:
        """Each peer gets what the first rank holds before the transpose and that peer holds after it."""
        in_column, sent = 0 in (transpose.start, transpose.end), []
        mine = layout.block(transpose.shape, transpose.start, self._ranks)
        for index in range(1, self._ranks[0 if in_column else 1]):
            theirs = layout.block(transpose.shape, transpose.end, self._ranks, (index, 0) if in_column else (0, index))
            common = [max(0, min(a.stop, b.stop) - max(a.start, b.start)) for a, b in zip(mine, theirs, strict=True)]
            if math.prod(common):
                peer = index * self._ranks[1] if in_column else index
                sent.append((peer, math.ceil(common[0] / transpose.step), 16 * math.prod(common)))
        return sent

    def seconds(self, machine: Machine) -> float:
        """Of one step. A node's ranks share its link. In a phase, all rounds but one can hide the link behind work."""
        total = 0.0
        for work, transposes in self.phases:
            sent = [part for transpose in transposes for part in self._sent(transpose)]
            busy = work * machine.seconds_per_point
            busy += sum(count * machine.latency + size / machine.copied_bytes_per_second for _, count, size in sent)
            off_node = sum(size for peer, _, size in sent if peer >= machine.ranks_per_node)
            link = 8 * off_node * machine.ranks_per_node / (1e9 * machine.link_gbits)
            rounds = max((count for _, count, _ in sent), default=1)
            total += max(busy, link) + min(busy, link) / rounds
        return total / 2
