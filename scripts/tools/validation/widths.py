"""Section 5.3 of the paper: angular momentum, energy, norm and widths."""

import numpy as np
from scipy.interpolate import PPoly, make_interp_spline

from parbec.core.arrays import Array
from tools.tables import table
from tools.validation.page import Check, Data, Section, drift, figure, image, largest, short
from tools.validation.running import columns_of, resolution

OMEGA = 0.7
STEP = "dynamics.dt=0.0125"  # beyond the recommended step, and harmless here, as the table shows
CASES = {"i": "no dipoles", "ii": "dipoles along x", "iii": "dipoles along z", "iv": "as (iii), gamma_y = 1.1"}


def width_formula(run: dict[str, Array]) -> Array:
    """The paper's delta_r(t) for gamma = 1, and a cloud that does not expand at first."""
    mean = run["energy"][0] + OMEGA * run["lz"][0]
    return mean + (run["width_r"][0] ** 2 - mean) * np.cos(2 * run["t"])


def peaks(run: dict[str, Array]) -> tuple[Array, Array]:
    """The times and heights of the maxima of sigma_r^2, between the rows."""
    curve = PPoly.from_spline(make_interp_spline(run["t"], run["width_r"] ** 2, k=7))
    times = curve.derivative().roots(extrapolate=False)
    times = times[curve(times, 2) < 0]
    return times, curve(times)


def measure() -> Data:
    return {case: columns_of(f"paper_widths_{case}", STEP) for case in CASES}


def describe(data: Data) -> Section:
    misses = {case: largest(run["width_r"] ** 2 - width_formula(run)) for case, run in data.items()}
    rows = [
        [
            f"({case}) {CASES[case]}",
            *(short(drift(run[name])) for name in ("mass", "energy", "lz")),
            short(misses[case]),
        ]
        for case, run in data.items()
    ]
    (_, plain_peaks), (times, dipolar_peaks) = peaks(data["i"]), peaks(data["iii"])
    with figure("widths", 2, 3, (10, 5.2), sharex=True) as panels:
        for (case, run), widths in zip(data.items(), panels[:, 1:].flat, strict=True):
            t = run["t"]
            panels[0, 0].plot(t, run["lz"], "--" if case == "iii" else "-", label=f"({case})")
            panels[1, 0].semilogy(t[1:], np.maximum.accumulate(np.abs(run["energy"] - run["energy"][0]))[1:])
            for axis, style in zip("rxy", ("k-", "C4-", "C9--"), strict=True):
                widths.plot(t, run[f"width_{axis}"], style, linewidth=1, label=rf"$\sigma_{axis}$")
            widths.set(title=f"widths, case ({case})", ylim=(0.8, 3.3))
        panels[0, 1].plot(t[::6], np.sqrt(width_formula(data["i"]))[::6], "ko", markersize=3, label="formula")
        panels[0, 1].legend(ncols=2, fontsize="small")
        panels[0, 0].legend(loc="upper left", fontsize="small")
        panels[0, 0].set(title=r"$\langle L_z \rangle$")
        panels[1, 0].set(title="largest change of energy so far")
        for axes in panels[1]:
            axes.set(xlabel="t")
    text = rf"""
This is section 5.3 of the paper (examples `paper_widths_i` to `paper_widths_iv`). A central vortex evolves at
Omega = {OMEGA} until t = 15, on {resolution("paper_widths_i", STEP)}.
The entries are the largest change since $t = 0$, and the largest distance of the squared width $`\sigma_r^2`$ from the
paper's formula. The paper claims this formula for case (i), and the conservation of $`L_z`$ for cases (i) and (iii).

{table(["Case", "Norm", "Energy", "L_z", "sigma_r^2 from the formula"], rows)}

{image("widths", "Angular momentum, energy and widths in the four cases")}

The maxima of $`\sigma_r^2`$ are equal to within {short(np.ptp(plain_peaks))} in case (i). In case (iii) they differ by
{short(np.ptp(dipolar_peaks))} and are {np.diff(times).mean():.3f} apart, not $\pi$. So the width is only
nearly periodic.
"""
    checks = [
        Check("Section 5.3: change of the norm", max(drift(run["mass"]) for run in data.values()), 1e-11),
        Check("Section 5.3: change of the energy", max(drift(run["energy"]) for run in data.values()), 1e-5),
        Check(
            "Section 5.3: change of L_z in (i) and (iii)", max(drift(data[case]["lz"]) for case in ("i", "iii")), 1e-6
        ),
        Check("Section 5.3: distance from the width formula in (i)", misses["i"], 1e-6),
    ]
    return Section("Angular momentum, energy and widths", text, checks)
