"""What the first rank sends in one contact-only Strang step in 3D, and how long such a step would take."""

import math
from typing import NamedTuple

from parbec.arrays import Shape
from parbec.parallel.layout import DIRECT_BYTES, EXCHANGE_BYTES

# The assumed machine. docs/cluster.md states these too.
SECONDS_A_POINT = 15e-9
RANKS_PER_NODE = 64
LATENCY = 2e-6
MEMORY_BYTES_A_SECOND = 2e9  # for one rank: packing, copying within a node, and unpacking


class Traffic(NamedTuple):
    messages: int
    bytes: int


def traffic(
    side: int, ranks: Shape, exchange_bytes: int = EXCHANGE_BYTES, direct_bytes: int = DIRECT_BYTES
) -> dict[int, Traffic]:
    """By the peer's rank, for a cube whose side P and Q divide, on a number of ranks that is a power of two.

    A step has one all-to-all among the Q ranks of a row and one among the P of a column. Each goes in rounds of as
    many x planes as fit `exchange_bytes`, but in a column a peer's share of a plane goes alone if it has
    `direct_bytes`. Then all ranks agree whether to stop, by recursive doubling on 8 bytes.
    """
    p, q = ranks
    plane_bytes = 16 * side**2 // q
    planes = side // p
    rounds = math.ceil(planes / max(1, exchange_bytes // plane_bytes))
    sent = {peer: Traffic(rounds, planes * plane_bytes // q) for peer in range(1, q)}
    in_column = planes if plane_bytes // p >= direct_bytes else rounds
    sent |= {peer * q: Traffic(in_column, planes * plane_bytes // p) for peer in range(1, p)}
    for peer in (2**bit for bit in range((p * q).bit_length() - 1)):
        sent[peer] = Traffic(sent[peer].messages + 1, sent[peer].bytes + 8)
    return sent


def summed(sent: dict[int, Traffic]) -> Traffic:
    return Traffic(sum(part.messages for part in sent.values()), sum(part.bytes for part in sent.values()))


def computing_seconds(side: int, ranks: Shape) -> float:
    return SECONDS_A_POINT * side**3 / math.prod(ranks)


def step_seconds(side: int, ranks: Shape, link_gbits: float) -> float:
    """Nothing overlaps, and all the ranks of a node share one link of the given speed in each direction."""
    sent = traffic(side, ranks)
    total = summed(sent)
    off_node = sum(part.bytes for peer, part in sent.items() if peer >= RANKS_PER_NODE)
    network = 8 * off_node * RANKS_PER_NODE / (1e9 * link_gbits)
    return computing_seconds(side, ranks) + total.messages * LATENCY + total.bytes / MEMORY_BYTES_A_SECOND + network
