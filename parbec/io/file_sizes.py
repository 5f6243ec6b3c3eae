"""The memory that writing a file takes. Usable without MPI."""

# These two bound the memory that a write takes, and keep it far below MPI's limit of 2 GB.
POINTS_A_WRITE = 2**17
COLLECTIVE_BYTES = 4 * 2**20  # what MPI-IO may gather on a rank; its own default is 16 MiB or more


def writing_bytes(points: int) -> int:
    """On a rank that holds so many points: a piece, its converted copy, and what MPI-IO gathers."""
    return min(2 * 16 * POINTS_A_WRITE + COLLECTIVE_BYTES, 16 * points)
