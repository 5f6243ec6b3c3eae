"""d rho / dt = -absorption(x, y, z, t) rho, for every component. It is solved exactly."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from parbec.core import messages
from parbec.core.arrays import Array, pieces
from parbec.core.errors import InputError
from parbec.physics.gas import Gas
from parbec.physics.parameters import parameter
from parbec.physics.spatial import NEGATIVE_RATE
from parbec.spectral.rotations import to_eulerian
from parbec.terms.base import Dissipator, Wavefunction


class Absorption(Dissipator):
    """A loss rate that depends on position and time: an imaginary potential."""

    @dataclass(frozen=True, kw_only=True)
    class Parameters:
        absorption: float | str | Callable[..., Any] | None = parameter("field", unit="per_s")

    def __init__(self, parameters: Parameters, gas: Gas) -> None:
        self.present = parameters.absorption is not None
        self._rate = gas.field(parameters.absorption if self.present else 0.0, "absorption", is_rate=True)

    def rate(self, coordinates: Sequence[Array], t: float, density: float) -> Any:
        return self._rate(*coordinates, t)

    def advance(self, psi: Wavefunction, duration: float) -> None:
        self._rate.check(psi.t)
        for piece in pieces(psi.grid.local_shape):
            rate = np.asarray(self._rate.function(*to_eulerian(psi.grid.local_axes(piece), psi.angle), psi.t))
            if not rate.min() >= 0:
                raise InputError(f"is {rate.min():g} somewhere {messages.at(psi.t)}; {NEGATIVE_RATE}", "absorption")
            psi.stack[:, *piece] *= np.exp(-duration / 2 * rate)
