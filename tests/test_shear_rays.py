"""The search for a shear layer's rays, down to grazing."""

from decimal import Decimal, localcontext

import numpy as np
import pytest
import scipy.optimize

import gpubf
from gpubf import Medium, ShearLayer, simulate
from gpubf._backend import cpu_shear, select_backend
from gpubf._propagation import shear


def traced(mach, mics, points, backend="numpy"):
    """Return cτ and ℓ, (M, n), for a layer at z = 0 below the microphones."""
    device, mics, points = select_backend(backend), np.array(mics, float), np.array(points, float)
    layer = shear.PlaneLayer((0, 0, 0), (0, 0, 1), (mach, 0, 0), mics)
    return [device.download(each)[0] for each in layer.trace(device, device.upload(mics), device.upload(points))]


def scattered(rng, count, nearest, side):
    """Return places up to 4 m from the origin along the layer, and from `nearest` to 3 m off it."""
    along = rng.uniform(-4, 4, (count, 2)) * rng.choice([1, 1, 0.1, 0.001], (count, 2))
    return np.c_[along, side * np.exp(rng.uniform(np.log(nearest), np.log(3), count))]


def least_path(mach, mic, point):
    """Fermat's principle. The path is convex in the crossing, so two nested bounded searches find its least value."""
    (mx, my, mz), (px, py, pz), beta2 = map(float, mic), map(float, point), 1 - mach**2

    def path(y, x):
        in_flow = (((x - px) ** 2 + beta2 * ((y - py) ** 2 + pz**2)) ** 0.5 - mach * (x - px)) / beta2
        return in_flow + ((mx - x) ** 2 + (my - y) ** 2 + mz**2) ** 0.5

    def least(function, *arguments):
        def near(centre, reach):
            bounds, options = (-reach, reach), {"xatol": 1e-12}
            return scipy.optimize.minimize_scalar(
                lambda shift: function(centre + shift, *arguments), bounds=bounds, options=options
            )

        return near(near(0, 50).x, 1e-4).fun  # twice, since SciPy's tolerance is relative

    return least(lambda x: least(path, x))


def ray_tube(mach, h0, h1, heading, gap):
    """Shoot a ray whose slowness falls short of grazing by the fraction `gap`, and its neighbours, in 60 digits.

    Return where it lands, its path, and the spreading length from the area between the neighbours.
    """
    with localcontext(prec=60):
        m, h0, h1, cos, sin = map(Decimal, (mach, h0, h1, np.cos(heading), np.sin(heading)))

        def shoot(a, b):
            w = 1 - m * a
            q0, q1 = (1 - a * a - b * b).sqrt(), (w * w - a * a - b * b).sqrt()
            # In the flow, sound moves along its wavefront's normal s/w and drifts with the air.
            in_flow = h1 * w / q1
            landing = np.array([h0 * a / q0 + in_flow * (a / w + m), h0 * b / q0 + in_flow * b / w])
            return landing, h0 / q0 + in_flow, q1 + w * w * q0

        size, delta = (1 - Decimal(gap)) / ((cos * cos + sin * sin).sqrt() + max(m * cos, 0)), Decimal("1e-35")
        a, b = size * cos, size * sin
        landing, path, transmission = shoot(a, b)
        by_a, by_b = (shoot(a + delta, b)[0] - landing) / delta, (shoot(a, b + delta)[0] - landing) / delta
        area = by_a[0] * by_b[1] - by_a[1] * by_b[0]
        return landing.astype(float), float(path), float(transmission * area.sqrt() / 2)


@pytest.mark.parametrize("nearest", [1e-3, 1e-6])
@pytest.mark.parametrize("mach", [0.01, 0.2, 0.9])
def test_every_ray_is_found_and_is_that_of_a_direct_search(mach, nearest, backend):
    rng = np.random.default_rng(0)
    mics, points = scattered(rng, 60, nearest, 1), scattered(rng, 200, nearest, -1)
    path, spreading = traced(mach, mics, points, backend)
    assert (spreading > 0).all() and np.isfinite(spreading).all()
    closest = list(zip(mics[:, 2].argsort()[:2], points[:, 2].argsort()[-2:], strict=True))
    for mic, point in [*closest, *rng.integers(60, size=(2, 2))]:
        assert path[mic, point] == pytest.approx(least_path(mach, mics[mic], points[point]), rel=1e-10)


@pytest.mark.parametrize("mach", [0.001, 0.2, 0.9])
@pytest.mark.parametrize(
    ("h0", "h1", "gap"), [(0.4, 0.6, 0.3), (1e-3, 1, 1e-7), (1, 1e-3, 1e-7), (1e-3, 1e-3, 1e-7), (1e-6, 1e-6, 1e-13)]
)
def test_the_amplitude_is_that_of_the_ray_tube_down_to_grazing(mach, h0, h1, gap, backend):
    rays = [ray_tube(mach, h0, h1, heading, gap) for heading in np.radians([0, 40, 89.9, 90, 120, 180, 260])]
    landings, paths, spreadings = map(np.array, zip(*rays, strict=True))
    path, spreading = traced(mach, [(0, 0, h0)], np.c_[-landings, np.full(len(rays), -h1)], backend)
    assert path[0] == pytest.approx(paths, rel=1e-13) and spreading[0] == pytest.approx(spreadings, rel=1e-7)


@pytest.mark.parametrize(("mach", "layer"), [(0.2, 0.0127), (0.2, 0.73), (-0.2, 0.001), (0.1, 0.749)])
def test_a_source_is_mapped_through_a_layer_close_to_the_array_or_the_grid(mach, layer, backend):
    medium = Medium(343, mach, shear_layer=ShearLayer((0, 0, layer), (0, 0, 1)))
    source, grid = simulate.Monopole((0.2, -0.1, 0.75)), gpubf.Grid.plane((-1, 1), (-1, 1), 0.75, 0.1)
    csm, free = (simulate.blocks(simulate.spiral(32), [source], [4000], medium=air, seed=0) for air in (medium, None))
    peak = gpubf.beamform(csm, grid, backend=backend).peak()
    assert np.allclose(peak.point, (0.2, -0.1, 0.75))
    assert peak.db == pytest.approx(gpubf.beamform(free, grid, backend="numpy").peak().db, abs=0.01)


def test_an_ordinary_geometry_takes_few_evaluations_on_the_cpu(monkeypatch):
    calls, legs = [], cpu_shear._legs
    monkeypatch.setattr(cpu_shear, "_legs", lambda *arguments: calls.append(1) or legs(*arguments))
    points = gpubf.Grid.plane((-0.5, 0.5), (-0.5, 0.5), -0.6, 0.1).points
    traced(0.2, simulate.spiral(32) + np.array([0, 0, 0.4]), points)
    assert len(calls) <= 7


def test_the_search_never_waits_for_a_gpu(gpu):
    device = select_backend("cupy")
    mics, points = device.upload(np.array([(0, 0, 0.001)])), device.upload(np.array([(2, 1, -0.5)]))
    before = gpu.counts.copy()
    shear.PlaneLayer((0, 0, 0), (0, 0, 1), (0.2, 0, 0), np.array([(0, 0, 0.001)])).trace(device, mics, points)
    spent = gpu.counts - before
    assert (spent["syncs"], spent["launches"], spent["library launches"]) == (0, 1, 0)
