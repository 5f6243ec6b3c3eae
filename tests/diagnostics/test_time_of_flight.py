"""Images after a free flight and in momentum, against exact solutions."""

import tempfile
import tracemalloc

import numpy as np
import pytest

from parbec import InputError, ParbecError, open_run
from parbec.io import laboratory_frame
from parbec.io.reader import Snapshot
from tests.support.stored_runs import centres, write_mixture, write_snapshot

MESH = centres((56, 45, 40), (18, 15, 12))
PACKETS = [(1.0, 0.7, 0.5), (0.8, -0.4, -1.0), (0.7, 0.2, 0.3)]  # the width, centre and momentum along each axis


def packet(x, width, centre, momentum, t=0.0):
    """A free Gaussian of unit mass."""
    spread = width**2 + 1j * t
    exponent = -((x - centre - momentum * t) ** 2) / (2 * spread) + 1j * momentum * (x - momentum * t / 2)
    return np.exp(exponent) * np.sqrt(width / spread) / np.pi**0.25


def gaussian(axes, packets=PACKETS, t=0.0):
    factors = [packet(x, *own, t) for x, own in zip(np.ix_(*axes), packets, strict=False)]
    return np.prod(np.broadcast_arrays(*factors), axis=0)


def seen(along, packets=PACKETS):
    return [own for name, own in zip("xyz", packets, strict=False) if name != along]


@pytest.fixture
def store(tmp_path):
    def stored(axes, psi, **attributes):
        write_snapshot(tmp_path / "psi.h5", axes, psi, **attributes)
        return Snapshot(tmp_path / "psi.h5")

    return stored


def assert_image(image, axes, expected, within=1e-7, mass=1.0):
    assert abs(image - expected).max() < within * expected.max()
    assert image.sum() * np.prod([x[1] - x[0] for x in axes]) == pytest.approx(mass, abs=within)


@pytest.mark.parametrize("t", [0, 1e-300, 1e-12, 1e-5, 0.1, 1, 30, 1e6, 1e40])
@pytest.mark.parametrize(("dim", "along"), [(2, "z"), (3, "x"), (3, "y"), (3, "z")])
def test_a_gaussian_follows_its_law(store, dim, along, t):
    image, axes = store(MESH[:dim], gaussian(MESH[:dim])).flight_image(t, along)
    assert_image(image, axes, abs(gaussian(axes, seen(along), t)) ** 2)


def test_no_flight_gives_the_column_density(store):
    snapshot = store(MESH, gaussian(MESH))
    image, axes = snapshot.flight_image(0, "y")
    np.testing.assert_allclose(image, snapshot.column_density("y"), atol=1e-14)
    np.testing.assert_allclose(np.concatenate(axes), np.concatenate(MESH[::2]), atol=1e-14)


@pytest.mark.parametrize(("dim", "along"), [(2, "z"), (3, "x"), (3, "z")])
def test_a_gaussian_in_momentum(store, dim, along):
    image, axes = store(MESH[:dim], gaussian(MESH[:dim])).momentum_image(along)
    assert_image(image, axes, abs(gaussian(axes, [(1 / width, p, 0) for width, _, p in seen(along)])) ** 2)


@pytest.mark.parametrize("t", [4, 200])
def test_two_clouds_make_fringes_that_the_axes_resolve(store, t):
    def pair(axes, t):
        left, right = (gaussian(axes, [(0.5, centre, 0), *PACKETS[1:]], t) for centre in (-12, 12))
        return (left + np.exp(0.9j) * right) / np.sqrt(2)

    mesh = [*centres([160], [32]), *MESH[1:]]
    image, (u, v) = store(mesh, pair(mesh, 0)).flight_image(t)
    assert_image(image, (u, v), abs(pair((u, v), t)) ** 2)
    wavenumbers, strengths = 2 * np.pi * np.fft.rfftfreq(len(u), u[1] - u[0]), abs(np.fft.rfft(image.sum(axis=1)))
    assert wavenumbers[20 + strengths[20:].argmax()] == pytest.approx(24 / t, rel=0.02)
    assert strengths[-1] < 1e-7 * strengths[0]


def test_a_rough_field_keeps_its_atoms(store):
    mesh = centres((40, 30), (8, 9))
    psi = np.random.default_rng(2).normal(size=(40, 30, 2)) @ [1, 1j]
    snapshot, mass = store(mesh, psi), np.sum(abs(psi) ** 2) * 0.2 * 0.3
    for image, (u, v) in [*map(snapshot.flight_image, (0.01, 0.3, 50)), snapshot.momentum_image()]:
        assert image.sum() * (u[1] - u[0]) * (v[1] - v[0]) == pytest.approx(
            mass, rel=0.02
        )  # white noise rings on far beyond the box


@pytest.mark.parametrize(("dim", "frame"), [(2, "eulerian"), (3, "eulerian"), (3, "lagrangian")])
def test_a_rotating_run_is_seen_from_the_laboratory(tmp_path, parbec_cli, dim, frame):
    # In the laboratory, a round trap does not feel the rotation, and a coherent state just swings.
    start, kick = np.array([1.0, -0.5, 0.3][:dim]), np.array([0.2, 0.7, -0.4][:dim])
    exponent = " + ".join(f"1j*({k})*{u} - ({u} - ({a}))**2/2" for u, a, k in zip("xyz", start, kick, strict=False))
    (tmp_path / "case.toml").write_text(f"""
        grid = {{points = {[40, 36, 28][:dim]}, size = {[16, 15, 13][:dim]}}}
        model = {{omega = 5.0}}
        initial = {{psi = "exp({exponent})"}}
        dynamics = {{until = 0.5, dt = 0.05, order = 4}}
        output = {{frame = "{frame}", paraview = false}}
    """)
    parbec_cli("run", "case.toml", check=True)
    snapshot, cosine, sine = open_run(tmp_path / "case").snapshots[-1], np.cos(0.5), np.sin(0.5)
    assert snapshot.angle == pytest.approx(2.5)
    packets = [(1, a * cosine + k * sine, k * cosine - a * sine) for a, k in zip(start, kick, strict=True)]
    for along in "zyx"[: 2 * dim - 3]:
        for t in (0, 3):
            image, axes = snapshot.flight_image(t, along)
            assert_image(image, axes, abs(gaussian(axes, seen(along, packets), t)) ** 2, within=1e-5)
        image, axes = snapshot.momentum_image(along)
        assert_image(image, axes, abs(gaussian(axes, [(1, p, 0) for *_, p in seen(along, packets)])) ** 2, within=1e-5)


@pytest.mark.parametrize("angle", [0.3, -1.4, np.pi, 40.0])
def test_a_vortex_off_the_centre_turns_and_grows_in_flight(store, angle):
    def lopsided(x, y, t):
        return (1 + (x + 1j * y) / (1 + 1j * t)) * packet(x, 1, 0, 0, t) * packet(y, 1, 0, 0, t) / np.sqrt(2)

    mesh = centres((48, 44), (16, 15))
    (x, y), cosine, sine = np.ix_(*mesh), np.cos(angle), np.sin(angle)
    image, axes = store(mesh, lopsided(cosine * x - sine * y, sine * x + cosine * y, 0), angle=angle).flight_image(2)
    assert_image(image, axes, abs(lopsided(*np.ix_(*axes), 2)) ** 2)


def test_each_component_flies_with_its_own_mass(tmp_path):
    fields = {"light": 0.8 * gaussian(MESH), "heavy": 0.6 * gaussian(MESH, PACKETS[::-1]), "none": 0 * gaussian(MESH)}
    write_mixture(tmp_path / "psi.h5", MESH, fields, mass_ratios=[0.5, 3, 1e-6])
    snapshot = Snapshot(tmp_path / "psi.h5")

    def heavy(axes):
        return 0.36 * abs(gaussian(axes, PACKETS[::-1], 4 / 3)) ** 2

    image, axes = snapshot["heavy"].flight_image(4)
    assert_image(image, axes, heavy(axes), mass=0.36)
    image, axes = snapshot.flight_image(4)
    assert_image(image, axes, heavy(axes) + 0.64 * abs(gaussian(axes, PACKETS, 8)) ** 2)
    assert not snapshot["none"].flight_image(4)[0].any() and not snapshot["none"].momentum_image()[0].any()
    write_mixture(tmp_path / "psi.h5", MESH, fields, mass_ratios=[1e-3, 3, 1])
    with pytest.raises(InputError, match="take each alone"):
        Snapshot(tmp_path / "psi.h5").flight_image(40)
    write_mixture(tmp_path / "psi.h5", MESH, fields)
    with pytest.raises(InputError, match="lacks the mass_ratios"):
        Snapshot(tmp_path / "psi.h5")["heavy"].flight_image(4)


def test_a_tube_stays_periodic_and_has_bragg_peaks(store):
    def wave(x, t):
        return (0.8 + 0.6 * np.exp(1j * (2 * x - 2 * t))) / np.sqrt(2 * np.pi)

    mesh = [*centres([12], [2 * np.pi]), *MESH[1:]]
    snapshot = store(mesh, wave(mesh[0], 0)[:, None, None] * gaussian(MESH[1:], PACKETS[1:]), repeats="x")
    image, (u, v) = snapshot.flight_image(7)
    assert_image(image, (u, v), abs(np.outer(wave(u, 7), packet(v, *PACKETS[1], 7))) ** 2)
    image, axes = snapshot.flight_image(7, "x")
    assert_image(image, axes, abs(gaussian(axes, PACKETS[1:], 7)) ** 2)
    image, (u, v) = snapshot.momentum_image()
    np.testing.assert_allclose(
        image.sum(axis=1) * (v[1] - v[0]), 0.64 * (abs(u) < 0.1) + 0.36 * (abs(u - 2) < 0.1), atol=1e-8
    )


@pytest.mark.parametrize(("along", "angle"), [("x", 0.0), ("y", 0.3), ("z", 0.3)])
def test_the_field_is_never_held(store, monkeypatch, along, angle):
    monkeypatch.setattr(laboratory_frame, "POINTS_A_READ", 40000)
    mesh = centres((100, 100, 100), (18, 18, 12))
    snapshot = store(mesh, psi := gaussian(mesh, [(1, 0, 0)] * 3), angle=angle)
    import scipy.special  # noqa: F401  # so that its memory is not counted

    tracemalloc.start()
    image, axes = snapshot.flight_image(2, along)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < psi.nbytes / 4
    assert_image(image, axes, abs(gaussian(axes, [(1, 0, 0)] * 2, 2)) ** 2)


def test_bad_requests_name_their_cause(store, monkeypatch, tmp_path):
    flat = store(MESH[:2], gaussian(MESH[:2]))
    for arguments, message in [
        ((-1,), "t: must"),
        ((np.inf,), "t: must be a finite"),
        ((1, "x"), "only be seen along z"),
        ((1, "w"), "axis: 'w' is not known"),
    ]:
        with pytest.raises(InputError, match=message):
            flat.flight_image(*arguments)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "missing"))
    with pytest.raises(ParbecError, match="set TMPDIR"):
        store(MESH, gaussian(MESH), angle=1.0).flight_image(1, "x")
