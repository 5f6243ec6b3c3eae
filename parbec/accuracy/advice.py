"""The findings of the error monitor in words, and their cures as settings."""

import math
from collections.abc import Collection
from typing import Any, NamedTuple

from parbec.accuracy.verdict import LIMITS, Findings, alarmed_axes
from parbec.core import messages
from parbec.core.values import rounded
from parbec.spectral.box import AXES, Mesh, fast_length
from parbec.timestepping.stability import Stability

BINDINGS = {
    "self-bound": "self-bound: its energy is negative",
    "metastable": "at best metastable: mu is negative, but the energy is above that of a spreading gas",
    "gas": "not self-bound: it is a gas, which only the box holds",
}
_MEANINGS = {"sound": "", "marginal": " (a few digits hold)", "unresolved": " (do not use this run)"}
_SOURCES = {"edge": "the size of the box", "tail": "the grid spacing", "drift": "the time step"}
_BEAT = "the steps do not resolve the coupling between the components"
_CAUSES = {
    "box": "the cloud reaches the edge of the {box} along {axes}; enlarge the box{absorption}",
    "mesh": "psi or the potential reaches the highest modes along {axes}; use more points",
    "step": "{drift}; {terms}lower {step}",
    "resonance": "dt is so long that the split-step resonance instability feeds the highest modes; lower {step}",
    "collapse": "the cloud collapses to the grid spacing; weaken the attraction, add {stabiliser}, use "
    "more points if a state this narrow is expected, or stop before it does",
    "wall": "the potential has a wall too high for dt, so atoms leak into it; cap the potential, and lower {step}",
    "sharp": "the potential has a sharp edge, which the grid places only to within a cell{motion}; smooth it over "
    "a few cells, as with (1 + tanh((x - a) / {width})) / 2 for x > a",
    "jump": "psi or the potential jumps across the periodic boundary, which no grid resolves; make it periodic",
    "bucket": "the gas fills the box, whose boundary does not rotate with it; hold it in a trap or a bucket",
    "piece": "the box is periodic, but the dipoles see an isolated piece along {axes}, and not a tube or a sheet; "
    "say along which axes the cloud repeats",
    "gas": "the state is not self-bound, and fills the box as a gas; add atoms, attraction or a trap, or start from "
    "a cloud nearer a droplet's size",
    "infinite": "psi stopped being finite",
}


class Advice(NamedTuple):
    """What to tell the user of `findings` that were made on `mesh`."""

    findings: Findings
    mesh: Mesh

    def warning(self, t: float, news: list[str], stationary: str = "in the ground state") -> str:
        """The warning that the indicators `news` have passed a limit."""
        figures = " and ".join(f"{self.findings.reported[name]:.1e} from {_SOURCES[name]}" for name in news)
        when = messages.at(t) if self.findings.dt else stationary
        return f"{when}, errors are about {figures}, so the result is {self.findings.verdict}: {self._reasons()}"

    def verdict(self) -> str:
        """The verdict on the whole run, and a line with its cause unless it is sound."""
        findings = self.findings
        worst = ", ".join(f"{max(values):.1e} from {_SOURCES[name]}" for name, values in findings.worst.items())
        since = f", from t = {messages.show(findings.since, 'ms')}" if findings.level and findings.since else ""
        line = f"Verdict: {findings.verdict}{_MEANINGS[findings.verdict]}{since}. Errors at worst: {worst}"
        return f"{line}\nCause: {self._reasons()}" if findings.level else line

    def _reasons(self) -> str:
        findings, texts = self.findings, []
        for cause, name in findings.root_causes().items():
            axes = self._axes(name) if name in ("edge", "tail") else []
            words = {
                "axes": " and ".join(AXES[axis] for axis in axes),
                "box": "cylinder inscribed in the rotating box" if findings.rotating and set(axes) & {0, 1} else "box",
                "absorption": ", or strengthen the absorption" * findings.absorbing,
                "motion": ", anew in each step of the rotation" * findings.rotating,
                "drift": _BEAT if findings.coupling_dt else "the energy has drifted, beyond any work done on the cloud",
                "stabiliser": "the LHY correction or loss" if len(self.mesh.points) == 3 else "loss",
                "step": "the tolerance" if findings.tolerance else "dt",
                "terms": "check the degree or the energy of your own terms, or " * findings.user_terms,
                "width": messages.show(2 * max(self.mesh.spacing), "um", 2).removesuffix(" um"),
            }
            texts.append(_CAUSES[cause].format(**words))
        cure = messages.spell(self.cure())
        return "; and ".join(texts) + (f". Try {cure}" if cure else "")

    def _axes(self, name: str) -> list[int]:
        return alarmed_axes(self.findings.worst[name])

    def cure(self) -> messages.Settings:
        """The settings that should remove the causes."""
        findings, causes = self.findings, self.findings.root_causes()
        cure: dict[str, Any] = {}
        mesh = self._better_mesh(causes)
        if mesh.points != self.mesh.points:
            cure["grid.points"] = list(mesh.points)
        if mesh.size != self.mesh.size:
            cure["grid.size"] = list(mesh.size)
        if "piece" in causes:
            cure["grid.repeats"] = sorted({*self.mesh.repeats, *(AXES[axis] for axis in findings.cut_axes)})
        if "collapse" in causes and findings.resolved_until:
            cure["dynamics.until"] = findings.resolved_until
        if "wall" in causes:
            cure["model.potential"] = findings.wall_height
        if findings.tolerance:
            if {"step", "resonance", "wall"} & set(causes):
                lower = findings.tolerance / min(max(self._excess_drift, 10), 1e4)
                cure["dynamics.tolerance"] = max(rounded(lower, 1), 1e-12)
        elif findings.dt and (dt := self._better_step(causes, mesh, findings.dt)) < findings.dt:
            cure["dynamics.dt"] = dt
        return cure

    def _better_mesh(self, causes: Collection[str]) -> Mesh:
        points, size = [float(n) for n in self.mesh.points], list(self.mesh.size)
        for axis in self._axes("edge") if "box" in causes else []:
            size[axis] = rounded(size[axis] * self._growth("edge", axis))
            points[axis] *= size[axis] / self.mesh.size[axis]
        for axis in self._axes("tail") if "mesh" in causes else []:
            needed = size[axis] / math.pi * (self.findings.wavenumbers or [0] * len(size))[axis]
            points[axis] = max(points[axis] * self._growth("tail", axis), needed)
        pairs = zip(self.mesh.points, points, strict=True)
        return Mesh([n if n == new else fast_length(math.ceil(new)) for n, new in pairs], size)

    def _growth(self, name: str, axis: int) -> float:
        """The factor by which to widen the box or the spectrum, if the error falls exponentially from about 30."""
        error = min(self.findings.worst[name][axis], 1.0)
        return min(max(math.log(LIMITS[0] / 10 / 30) / math.log(error / 30), 1.25), 3.0)

    @property
    def _excess_drift(self) -> float:
        return self.findings.worst["drift"][0] / (LIMITS[0] / 4)

    def _better_step(self, causes: Collection[str], mesh: Mesh, dt: float) -> float:
        findings, steps = self.findings, [dt]
        if {"mesh", "step", "resonance", "wall"} & set(causes):
            steps.append(Stability(mesh, findings.lightest, findings.interaction).safe_step(findings.order))
        if "resonance" in causes:
            steps.append(dt / 2)
        if "step" in causes:
            steps.append(dt * max(self._excess_drift ** (-1 / findings.order), 0.1))
        if "step" in causes and findings.coupling_dt:
            steps.append(findings.coupling_dt)
        if "wall" in causes:
            steps.append(0.5 / findings.wall_height)
        return min(steps)
