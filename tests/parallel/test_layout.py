import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from parbec import InputError
from parbec.parallel.layout import choose_ranks
from parbec.spectral.box import fast_length


@pytest.mark.parametrize(
    ("points", "size", "expected"),
    [
        ((128, 128, 64), 64, (64, 1)),
        ((96, 96, 96), 64, (8, 8)),
        ((48, 48, 32), 64, (8, 8)),
        ((1024, 1024, 1024), 4096, (64, 64)),
        ((4, 16, 16), 7, (1, 7)),
        ((30, 20), 7, (7,)),
    ],
)
def test_slabs_are_chosen_unless_they_do_not_fit_or_balance(points, size, expected):
    assert choose_ranks(points, size) == expected


@settings(derandomize=True, database=None, deadline=None)
@given(st.tuples(*[st.integers(4, 24)] * 3), st.integers(1, 600))
def test_a_rank_count_is_refused_only_if_no_grid_of_ranks_fits(points, size):
    most_p, most_q = min(points[:2]), min(points[1:])
    possible = {p * q for p in range(1, most_p + 1) for q in range(1, most_q + 1)}
    if size in possible:
        p, q = choose_ranks(points, size)
        assert (p * q, p <= most_p, q <= most_q) == (size, True, True)
    else:
        with pytest.raises(InputError, match=f"use {max(n for n in possible if n < size)} ranks"):
            choose_ranks(points, size)


def test_fast_lengths_are_the_next_even_7_smooth_numbers():
    smooth = [n for n in range(2, 800, 2) if math.gcd(n, 210**10) == n]
    assert [fast_length(n) for n in range(1, 700)] == [min(s for s in smooth if s >= n) for n in range(1, 700)]
