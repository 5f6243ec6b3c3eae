"""Case files. Nothing here starts MPI, so cases can be checked on a login node."""
