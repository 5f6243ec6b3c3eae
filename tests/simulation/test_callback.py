"""The state of a callback, on its way through a checkpoint."""

import json

import numpy as np
import pytest

from parbec import Callback, InputError
from parbec.simulation.callback import encoded


def test_a_state_comes_back_with_its_types_and_all_its_bits():
    state = {"n": 2**70, 3: (0.1 + 0.2, None, [1j, "dict"]), "a": np.eye(2, dtype=np.float32), ("k", 1): np.int8(3)}
    callback = Callback(print, state=(refilled := {"stale": 1}))
    callback.refill(json.loads(json.dumps(encoded(state))))
    np.testing.assert_equal(refilled, state)
    assert (refilled["a"].dtype, type(refilled["k", 1]), type(refilled[3])) == (np.float32, np.int8, tuple)


@pytest.mark.parametrize(
    ("arguments", "key"),
    [
        ({"function": 3}, "function"),
        ({"every": 0}, "every"),
        ({"every": 1, "every_ms": 1}, "every_ms"),
        ({"state": []}, "state"),
        ({"state": {"generator": np.random.default_rng(1)}}, "Callback.state"),
    ],
)
def test_bad_arguments_are_named(arguments, key):
    with pytest.raises(InputError) as caught:
        Callback(**{"function": print} | arguments)
    assert caught.value.key == key
