"""What a run's files take on disk, and in memory while they are written. Pure arithmetic, usable without MPI."""

# These two bound the memory that a write takes, and keep it far below MPI's limit of 2 GB.
POINTS_A_WRITE = 2**17
COLLECTIVE_BYTES = 4 * 2**20  # what MPI-IO may gather on a rank; its own default is 16 MiB or more
ROW_BYTES = 1200  # as text, in observables.h5, and in the checkpoints
_FILE_BYTES = 2**14  # what an HDF5 file takes beyond its fields


def writing_bytes(points: int) -> int:
    """On a rank that holds so many points: a piece, its converted copy, and what MPI-IO gathers."""
    return min(2 * 16 * POINTS_A_WRITE + COLLECTIVE_BYTES, 16 * points)


def snapshot_bytes(points: int, paraview: bool) -> int:
    """ParaView's copies are the density and the phase, in single precision."""
    return points * (16 + 2 * 4 * paraview) + _FILE_BYTES


def checkpoint_bytes(points: int, fields: int) -> int:
    return 16 * points * fields + _FILE_BYTES
