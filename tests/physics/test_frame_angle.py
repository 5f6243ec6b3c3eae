"""The angle of the rotating frame is the integral of Omega, at a cost that does not depend on the unit of time."""

import math

import pytest

from parbec.physics.frame import Frame
from parbec.physics.ramp import Ramp


class CountingRamp(Ramp):
    calls = 0

    def __call__(self, t):
        self.calls += 1
        assert self.calls < 30_000
        return super().__call__(t)


@pytest.mark.parametrize("unit", [1e-8, 1, 1e6])
def test_the_angle_of_a_ramp_with_a_pulse(unit):
    omega = CountingRamp(f"(cos(5 * t / {unit}) + 100 * (0.3 < t / {unit} < 0.301)) / {unit}", "omega")
    frame = Frame(omega, 0.0, 0.0, until=unit)
    for t in (0.2, 0.77, 1.0, 0.3005):
        exact = math.sin(5 * t) / 5 + 100 * min(max(t - 0.3, 0), 0.001)
        assert frame.angle(t * unit) == pytest.approx(exact, abs=1e-9)
