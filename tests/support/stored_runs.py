"""Run folders written with plain h5py as the manual describes them, so that tests know every value in them."""

import h5py
import numpy as np

SCALES = {"length_um": 0.5, "time_ms": 4.0, "energy_hz": 40.0, "atoms": 1000.0}
CORE = (1.1, -0.6)


def centres(points, size):
    return [(np.arange(n) + 0.5) * side / n - side / 2 for n, side in zip(points, size, strict=True)]


def cloud(axes):
    """An off-centre cloud with no symmetry, and a vortex along z through CORE."""
    x, y, *z = np.meshgrid(*axes, indexing="ij", sparse=True)
    plane = (x - CORE[0] + 1j * (y - CORE[1])) * np.exp(-((x - 0.8) ** 2) / 6 - (y + 0.3) ** 2 / 3)
    return plane * np.exp(-((z[0] - 0.2) ** 2)) if z else plane


def write_snapshot(path, axes, psi, positions=None, **attributes):
    if positions is None:
        positions = [CORE] if len(axes) == 2 else [(*CORE, z) for z in axes[2]]
    path.parent.mkdir(parents=True, exist_ok=True)
    with h5py.File(path, "w") as file:
        file.update(zip("xyz", axes, strict=False))
        file.update(psi=psi, vortex_positions=np.reshape(positions, (-1, len(axes))))
        file["vortex_charges"] = np.ones(len(positions), int)
        file.attrs.update({"t": 0.0, "frame": "eulerian", "angle": 0.0, "format_version": 1} | attributes)


def write_run(folder, points=(20, 16, 10), size=(14, 10, 5), times=(0.0, 0.5, 1.0), scales=None, **attributes):
    """The field at time t is (1 + t) times `cloud`."""
    axes = centres(points, size[: len(points)])
    attributes |= {f"scale_{name}": value for name, value in (scales or {}).items()}
    for number, t in enumerate(times):
        write_snapshot(folder / f"snapshots/psi_{number:06}.h5", axes, (1 + t) * cloud(axes), t=t, **attributes)
    t = np.array(times)
    columns = {"t": t, "mass": 1 + 0 * t, "energy": 3 + 1e-6 * t, "mu": 4 + t, "lz": np.cos(t), "width_r": 2 + t}
    for number, axis in enumerate("xyz"[: len(points)], start=1):
        columns |= {f"center_{axis}": np.sin(number * t), f"width_{axis}": number + t / 3}
    columns |= {"energy_kinetic": 1 + t, "energy_trap": 2 - t, "energy_lhy": 0 * t}
    rows = np.transpose(list(columns.values()))
    np.savetxt(folder / "observables.csv", rows, delimiter=",", header=",".join(columns), comments="")
    return axes, columns


def write_mixture(path, axes, fields, **attributes):
    """A snapshot with these fields by name. Only the first has a vortex."""
    write_snapshot(path, axes, np.zeros(0), components=list(fields), format_version=2, **attributes)
    with h5py.File(path, "r+") as file:
        vortices = {name: file.pop(name)[()] for name in ("vortex_positions", "vortex_charges")}
        del file["psi"]
        for name, psi in fields.items():
            file.create_group(f"components/{name}").update(vortices, psi=psi)
            vortices = {key: values[:0] for key, values in vortices.items()}
