"""Findings in words, and their cures as settings."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from parbec.accuracy import verdict
from parbec.accuracy.verdict import LIMITS, Findings
from parbec.spectral.box import AXES, Box, fast_length
from parbec.timestepping.stability import rounded_down, safe_step

Settings = Mapping[str, Any]  # by their dotted keys in a case without [atoms]

BINDINGS = {
    "self-bound": "self-bound: its energy is negative",
    "metastable": "at best metastable: mu is negative, but the energy is above that of a spreading gas",
    "gas": "not self-bound: it is a gas, which only the box holds",
}
_MEANINGS = {
    "sound": "sound",
    "marginal": "marginal (a few digits hold)",
    "unresolved": "unresolved (do not use this run)",
}
_FIGURES = {
    "edge": "{:.1e} from the cloud's rim",
    "tail": "{:.1e} from the highest modes",
    "drift": "{:.1e} from the energy's drift",
}
_CAUSES = {
    "box": "the cloud reaches the edge of the {box} along {axes}; enlarge the box{rim}",
    "mesh": "the spectrum reaches the highest modes along {axes}; use more points",
    "step": "the energy has drifted, beyond any work done on the cloud; lower {step}",
    "pumping": "dt is so long that the steps pump the highest modes; lower {it}",
    "collapse": "the cloud collapses to the scale of the mesh; weaken the attraction, add the LHY correction or loss, "
    "use more points if a state this narrow is expected, or stop before it does",
    "wall": "the potential has a wall too high for dt, so atoms leak into it; cap the potential, and lower {step}",
    "sharp": "the potential has a sharp edge, which {motion} samples anew in each step, and that heats the cloud "
    "however short the step; smooth it over two cells, as with (1 + tanh((x - a) / {width})) / 2 for x > a",
    "piece": "the box is periodic, but the dipoles see an isolated piece along {axes}, and not a tube or a sheet; "
    "say along which axes the cloud repeats",
    "gas": "the state is not self-bound, and fills the box as a gas; add atoms, attraction or a trap, or start from "
    "a cloud nearer a droplet's size",
    "infinite": "the field stopped being finite",
}


class Wording:
    """How the user writes things. This is the wording of the Python API, and a case file has its own."""

    def time(self, t: float) -> str:
        return f"{t:g}"

    def length(self, length: float) -> str:
        return f"{length:.2g}"

    def settings(self, settings: Settings) -> str:
        def shown(key: str, value: Any) -> str:
            name = key.rpartition(".")[2]
            if name == "potential":
                return f"a potential of at most {value:.2g}"
            if isinstance(value, list) and name != "repeats":
                return f"{name}=({', '.join(f'{entry:g}' for entry in value)})"
            return f"{name}={rounded_down(value) if name == 'dt' else value!r}"

        return ", ".join(shown(key, value) for key, value in settings.items())


@dataclass(frozen=True)
class Adviser:
    findings: Findings
    wording: Wording
    box: Box
    dt: float | None
    order: int

    def warning(self, t: float, news: list[str]) -> str:
        figures = " and ".join(_FIGURES[name].format(self.findings.told[name]) for name in news)
        when = f"at t = {self.wording.time(t)}, " if self.dt else "in the ground state, "
        return f"{when}errors are about {figures}, so the result is {self.findings.verdict}: {self._reasons()}"

    def verdict(self) -> list[str]:
        findings = self.findings
        worst = [_FIGURES[name].format(max(values)) for name, values in findings.worst.items()]
        since = f", from t = {self.wording.time(findings.since)}" if findings.level and findings.since else ""
        lines = [f"Verdict: {_MEANINGS[findings.verdict]}{since}. Errors at worst: {', '.join(worst)}"]
        return [*lines, f"Cause: {self._reasons()}"] if findings.level else lines

    def _reasons(self) -> str:
        texts, turning = [], self.findings.details["turning"]
        chosen = self.findings.details.get("tolerance")
        for cause, names in self.findings.culprits().items():
            axes = self._axes(names[0]) if names[0] in ("edge", "tail") else []
            words = {
                "axes": " and ".join(AXES[axis] for axis in axes),
                "box": "cylinder inscribed in the turning box" if turning and set(axes) & {0, 1} else "box",
                "rim": ", or strengthen the absorption" * self.findings.details.get("absorbing", False),
                "motion": "under rotation the turning grid" if turning else "as it moves the grid",
                "step": "the tolerance" if chosen else "dt",
                "it": "the tolerance" if chosen else "it",
                "width": self.wording.length(2 * max(self.box.spacing)),
            }
            texts.append(_CAUSES[cause].format(**words))
        cure = self.wording.settings(self.cure())
        return "; and ".join(texts) + (f". Try {cure}" if cure else "")

    def _axes(self, name: str) -> list[int]:
        return verdict.alarmed_axes(self.findings.worst[name])

    def cure(self) -> Settings:
        findings, causes = self.findings, self.findings.culprits()
        cure: dict[str, Any] = {}
        box = self._better_box(causes)
        if box.points != self.box.points:
            cure["grid.points"] = list(box.points)
        if box.size != self.box.size:
            cure["grid.size"] = list(box.size)
        if "piece" in causes:
            cure["grid.repeats"] = sorted({*self.box.repeats, *(AXES[axis] for axis in findings.details["cut_axes"])})
        if "collapse" in causes and findings.clear_until:
            cure["dynamics.until"] = findings.clear_until
        if "wall" in causes:
            cure["model.potential"] = findings.details["cap"]
        if tolerance := findings.details.get("tolerance"):
            if {"step", "pumping", "wall"} & set(causes):
                cure["dynamics.tolerance"] = self._better_tolerance(tolerance)
        elif self.dt and (dt := self._better_step(causes, box, self.dt)) < self.dt:
            cure["dynamics.dt"] = dt
        return cure

    def _better_box(self, causes: Mapping[str, object]) -> Box:
        points, size = [float(n) for n in self.box.points], list(self.box.size)
        for axis in self._axes("edge") if "box" in causes else []:
            size[axis] = float(f"{size[axis] * self._growth('edge', axis):.3g}")
            points[axis] *= size[axis] / self.box.size[axis]
        for axis in self._axes("tail") if "mesh" in causes else []:
            points[axis] *= self._growth("tail", axis)
        counts = [
            n if n == new else fast_length(math.ceil(new)) for n, new in zip(self.box.points, points, strict=True)
        ]
        return Box(points=counts, size=size)

    def _growth(self, name: str, axis: int) -> float:
        """By how much to widen the box or the spectrum, if the error falls exponentially from about 30."""
        error = min(self.findings.worst[name][axis], 1.0)
        return min(max(math.log(LIMITS[0] / 10 / 30) / math.log(error / 30), 1.25), 3.0)

    def _better_tolerance(self, tolerance: float) -> float:
        excess = self.findings.worst["drift"][0] / (LIMITS[0] / 4)
        return max(float(f"{tolerance / min(max(excess, 10), 1e4):.0e}"), 1e-12)

    def _better_step(self, causes: Mapping[str, object], box: Box, dt: float) -> float:
        details, steps = self.findings.details, [dt]
        if {"mesh", "step", "pumping", "wall"} & set(causes):
            steps.append(safe_step(box, self.order, details.get("interaction", 0.0), details.get("lightest", 1.0)))
        if "pumping" in causes:
            steps.append(dt / 2)
        if "step" in causes:
            excess = self.findings.worst["drift"][0] / (LIMITS[0] / 4)
            steps.append(dt * max(excess ** (-1 / self.order), 0.1))
        if "wall" in causes:
            steps.append(0.5 / details["cap"])
        return min(steps)
