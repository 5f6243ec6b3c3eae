"""What the first rank computes and sends in a Strang step in 3D, and how long such a step would take."""

import math
from collections import Counter
from typing import NamedTuple

from parbec.core.arrays import Shape
from parbec.dipolar.levels import choose_levels
from parbec.parallel import layout
from parbec.spectral.box import Mesh
from parbec.spectral.padding import Padding

KICK, TRANSFORM = 0.5, 0.6  # work a point, where a drift along one axis is 1; a transform includes its copies


class Machine(NamedTuple):
    """The defaults are those that docs/cluster.md states."""

    link_gbits: float  # of a node, each way
    ranks_per_node: int = 64
    seconds_a_drift: float = 6e-9  # for one point along one axis
    latency: float = 2e-6
    copied_bytes_a_second: float = 4e9  # by one rank, for each byte that it sends


class Hop(NamedTuple):
    """An exchange of a complex array between neighbouring layouts, `step` x planes at a time."""

    shape: Shape
    start: int
    end: int
    step: int


class Phase(NamedTuple):
    """Work on the fullest rank, and the hops that go on meanwhile."""

    work: float
    hops: tuple[Hop, ...] = ()


class Steps:
    """Two steps, one out and one back, on a cube. `solver` is empty for a contact step."""

    def __init__(self, side: int, ranks: Shape, solver: str = "") -> None:
        self._ranks, cube = ranks, Mesh([side] * 3, [side] * 3)
        points, step = layout.largest_block(cube.points, ranks), layout.planes_per_round(cube.points, ranks)
        out, back = (
            tuple(Hop(cube.points, a, b, step) for a, b in path) for path in ([(2, 1), (1, 0)], [(0, 1), (1, 2)])
        )
        self.phases = [Phase((2 + KICK) * points)]
        if not solver:
            self.phases.append(Phase((4 + KICK) * points, back + out))
            return
        self.phases += [Phase(2 * points, back), Phase((2 + KICK) * points, out)]
        for start in (0, 2):
            for padding in choose_levels(cube, solver).paddings(cube, start):
                self.phases += self._convolution(padding)

    def _convolution(self, padding: Padding) -> list[Phase]:
        shape, step = padding.xy_shape, layout.planes_per_round(padding.xy_shape, self._ranks)
        blocks = (layout.block(padding.shape(done + 1), axis, self._ranks) for done, axis in enumerate(padding.axes))
        first, second, last = (TRANSFORM * math.prod(layout.extent(block)) for block in blocks)
        out = (Hop(padding.yz_shape, 2, 1, step), Hop(shape, 1, 0, step))
        back = (Hop(shape, 0, 1, step), Hop(padding.yz_shape, 1, 2, step))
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
        for hop in (hop for phase in self.phases for hop in phase.hops):
            for peer, count, size in self._sent(hop):
                messages[peer] += count
                volume[peer] += size
        return messages, volume

    def _sent(self, hop: Hop) -> list[tuple[int, int, int]]:
        """Each peer gets what the first rank holds before the hop and that peer holds after it."""
        in_column, sent = 0 in (hop.start, hop.end), []
        mine = layout.block(hop.shape, hop.start, self._ranks)
        for index in range(1, self._ranks[0 if in_column else 1]):
            theirs = layout.block(hop.shape, hop.end, self._ranks, (index, 0) if in_column else (0, index))
            common = [max(0, min(a.stop, b.stop) - max(a.start, b.start)) for a, b in zip(mine, theirs, strict=True)]
            if math.prod(common):
                peer = index * self._ranks[1] if in_column else index
                sent.append((peer, math.ceil(common[0] / hop.step), 16 * math.prod(common)))
        return sent

    def seconds(self, machine: Machine) -> float:
        """Of one step. A node's ranks share its link. In a phase, all rounds but one can hide the link behind work."""
        total = 0.0
        for work, hops in self.phases:
            sent = [part for hop in hops for part in self._sent(hop)]
            busy = work * machine.seconds_a_drift
            busy += sum(count * machine.latency + size / machine.copied_bytes_a_second for _, count, size in sent)
            off_node = sum(size for peer, _, size in sent if peer >= machine.ranks_per_node)
            link = 8 * off_node * machine.ranks_per_node / (1e9 * machine.link_gbits)
            rounds = max((count for _, count, _ in sent), default=1)
            total += max(busy, link) + min(busy, link) / rounds
        return total / 2
