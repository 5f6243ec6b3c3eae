"""The longest step that leaves the highest modes alone.

A splitting scheme kicks the field at regular times. When a mode's phase advances by a multiple of pi in a step, the
kicks of the interaction add up, and the mode grows from rounding errors (Weideman and Herbst, 1986).
"""

import math

from parbec.spectral.box import Box

# By order: the phase a step of the highest mode beyond which a step is unsafe. Higher orders cancel the first
# resonances between their kicks.
UNSAFE_PHASE = {2: 2.9, 4: 5.8, 6: 8.7}
MARGIN = 0.7  # of the step that is recommended


def highest_energy(box: Box) -> float:
    return sum((math.pi / spacing) ** 2 for spacing in box.spacing) / 2


def safe_step(box: Box, order: int, interaction: float, lightest: float = 1.0) -> float:
    """A step to recommend. `interaction` is the energy that the others give an atom at the peak density.

    `lightest` is the least mass ratio of any component.
    """
    return MARGIN * UNSAFE_PHASE[order] / (highest_energy(box) / lightest + 2 * interaction)


def can_pump(box: Box, order: int, interaction: float, dt: float, duration: float, lightest: float = 1.0) -> bool:
    """A mode grows no faster than exp(interaction * t), so an ideal gas or a brief run is safe at any step."""
    return MARGIN * dt > safe_step(box, order, interaction, lightest) and interaction * duration > 3


def rounded_down(value: float) -> float:
    """To two digits."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return float(f"{math.floor(value / unit + 1e-9) * unit:.2g}")
