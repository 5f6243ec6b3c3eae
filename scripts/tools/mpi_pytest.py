"""pytest on each rank. All run the same tests, and any failure aborts them all, so one rank's report is enough."""

import os
import sys

import pytest

from parbec.parallel.launch import launched_as

if __name__ == "__main__":
    if launched_as()[0]:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    sys.exit(pytest.main(["-q", "--with-mpi", *sys.argv[1:]]))
