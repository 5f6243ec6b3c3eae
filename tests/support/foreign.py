"""Writing fields as other programs do. Each writer takes a path, a field with x as its first axis, and its axes."""

import h5py
import numpy as np
import scipy.io
from mpi4py import MPI


def written(path, write, *arguments, **options):
    if MPI.COMM_WORLD.rank == 0:
        write(path, *arguments, **options)
    MPI.COMM_WORLD.Barrier()
    return path


def named(axes, names="xyz"):
    return dict(zip(names, axes, strict=False))


def hdf5(path, arrays):
    with h5py.File(path, "w") as file:
        file.update(arrays)


def npz(path, arrays, save=np.savez):
    with path.open("wb") as file:
        save(file, **arrays)


def matlab_5(path, arrays):
    scipy.io.savemat(path, arrays, appendmat=False, do_compression=True)


def matlab_73(path, arrays):
    """Axes reversed, vectors with two axes, and a class for each array."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in arrays.items():
            value = np.atleast_2d(value).T.copy()
            file[name] = value.view([("real", "f8"), ("imag", "f8")]) if np.iscomplexobj(value) else value
            file[name].attrs["MATLAB_class"] = np.bytes_("double")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def columns(path, field, axes, order="C", edit=str, encoding="utf-8", parts=(np.real, np.imag), **options):
    table = [*np.meshgrid(*axes, indexing="ij"), *(part(field) for part in parts)]
    np.savetxt(path, np.column_stack([column.ravel(order) for column in table]), **({"fmt": "%.12e"} | options))
    path.write_bytes(edit(path.read_text()).encode(encoding))


def swapped(field):
    """As meshgrid orders the axes."""
    return field.swapaxes(0, 1)


WRITERS = {
    "npz": lambda p, f, a: npz(p, {"state": f, "density": abs(f) ** 2, **named(a)}),
    "npz, compressed": lambda p, f, a: npz(p, {"psi": np.asfortranarray(f), **named(a)}, np.savez_compressed),
    "npz, meshgrid": lambda p, f, a: npz(p, {"psi": swapped(f), **named(np.meshgrid(*a), "XYZ")}),
    "npz, sparse meshgrid": lambda p, f, a: npz(p, {"psi": swapped(f), **named(np.meshgrid(*a, sparse=True))}),
    "matlab 5": lambda p, f, a: matlab_5(p, {"run": {"Phi": swapped(f), **named(np.meshgrid(*a), "XYZ")}, "g": 3}),
    "matlab 7.3": lambda p, f, a: matlab_73(p, {"psi": f, **named(np.meshgrid(*a, indexing="ij"), "XYZ")}),
    "groups": lambda p, f, a: hdf5(p, {"1/psi": f, **named(a, ["1/x", "1/y", "1/z"]), "2/x": a[0][:5]}),
    "halves": lambda p, f, a: hdf5(p, {"phiR": f.real, "phiI": f.imag, **named(a, ["grid/X", "grid/Y", "grid/Z"])}),
    "polar": lambda p, f, a: hdf5(p, {"density": abs(f) ** 2, "phase": np.angle(f), **named(a)}),
    "time last": lambda p, f, a: hdf5(p, {"wavefunction": f[..., None], **named(a)}),
    "decreasing": lambda p, f, a: hdf5(p, {"psi": f[:, ::-1], **named(a), "y": a[1][::-1]}),
    "columns": columns,
    "fortran": lambda p, f, a: columns(p, f, a, "F", lambda text: text.replace("e", "D").replace("\n", "\n\n")),
    "spreadsheet": lambda p, f, a: columns(
        p,
        f,
        a,
        edit=lambda text: text.replace(".", ",").replace("\n", "\r\n"),
        encoding="utf-16",
        parts=(np.imag, np.real),
        delimiter=";",
        header=";".join([*"xyz"[: len(a)], "Im(psi)", "Re(psi)"]),
    ),
}
