"""Shear layers and absorption."""

import numpy as np
import pytest
import scipy.optimize
import scipy.special

import gpubf
from gpubf import Medium, ShearLayer, simulate
from gpubf._backend import select_backend
from gpubf._propagation.steering import ModelField
from tests import truth

MICS = simulate.spiral(6)
LAYER = ShearLayer((0, 0, 0.4), (0, 0, 1))


def steering(medium, mics, points, frequency, backend="numpy"):
    field, device = (
        ModelField.of(np.array(mics, float), np.array(points, float), np.array([frequency]), medium),
        select_backend(backend),
    )
    return device.download(field.bind(device, np.array([0]), np.float64).tile(slice(None))[0])[0].T * field.unit


@pytest.mark.parametrize("mach", [(0.3, 0, 0), (-0.2, 0.1, 0.4)])
def test_in_uniform_flow_a_wavefront_drifts_downstream(mach, backend):
    """After the path s it is a sphere of radius s, whose centre has moved by s times the Mach vector."""
    point, frequency = np.array((0.4, -0.3, 0.8)), 10.0
    g = steering(Medium(343, mach), MICS, [point], frequency, backend)[0]
    paths = -np.angle(g) * 343 / (2 * np.pi * frequency)
    assert np.allclose(np.linalg.norm(MICS - (point + np.outer(paths, mach)), axis=1), paths, rtol=1e-12, atol=0)


@pytest.mark.parametrize("mach", [(0.15, 0, 0), (-0.3, 0.2, 0), (0.6, 0, 0)])
def test_the_ray_has_the_stationary_travel_time(mach, backend):
    points, frequency = np.random.default_rng(0).uniform((-1.5, -1, 0.5), (1.5, 1, 1.5), (5, 3)), 10.0
    paths = (
        -np.angle(steering(Medium(343, mach, shear_layer=LAYER), MICS, points, frequency, backend))
        * 343
        / (2 * np.pi * frequency)
    )
    m = np.array(mach)

    def path(crossing, point, mic):
        d = np.r_[crossing, 0.4] - point
        return (np.sqrt((d @ m) ** 2 + (1 - m @ m) * d @ d) - d @ m) / (1 - m @ m) + np.linalg.norm(mic - point - d)

    search = {"method": "Nelder-Mead", "options": {"xatol": 1e-8, "fatol": 1e-13}}
    expected = [
        [scipy.optimize.minimize(path, mic[:2], (point, mic), **search).fun for mic in MICS] for point in points
    ]
    assert np.abs(paths - expected).max() < 1e-10


@pytest.mark.parametrize("mach", [0, 1e-12])
def test_at_mach_zero_the_layer_vanishes(mach, backend):
    points = [(0.3, -0.2, 1.0), (-2, 1, 0.45), (0.1, 0.1, 0.2)]
    assert (
        truth.miss(
            steering(Medium(343, mach, shear_layer=LAYER), MICS, points, 4000, backend), truth.green(MICS, points, 4000)
        )
        < 1e-9
    )


def test_the_amplitude_is_that_of_the_plane_wave_integral():
    mach, k, h0, h1, d = 0.3, 2 * np.pi * 4000 / 343, 0.4, 0.6, np.array([0.3, -0.2])
    ticks, step = np.linspace(-0.95, 0.95, 1200, retstep=True)
    a, b = np.meshgrid(ticks, ticks)
    w = 1 - mach * a
    room = np.minimum(1, w * w) - a * a - b * b
    q0, q1 = np.sqrt(np.maximum(1 - a * a - b * b, 1e-9)), np.sqrt(np.maximum(w * w - a * a - b * b, 1e-9))
    taper = scipy.special.ndtr((room - 0.25) / 0.06) * (room > 0)  # grazing waves add nothing but truncation error
    waves = taper * np.exp(-1j * k * (a * d[0] + b * d[1] + h0 * q0 + h1 * q1)) / (q1 + w * w * q0)
    expected = -1j * k / (4 * np.pi**2) * waves.sum() * step**2
    (g,) = steering(Medium(343, mach, shear_layer=LAYER), [(*d, 0)], [(0, 0, 1)], 4000)[0]
    assert abs(2 * truth.db(abs(g / expected))) < 0.1 and abs(np.angle(g / expected)) < 0.03


def test_a_layer_may_have_any_orientation():
    turn, points = np.linalg.qr(np.random.default_rng(0).standard_normal((3, 3)))[0], np.array([(0.3, -0.2, 1.0)])
    turned = Medium(343, turn @ (0.2, 0, 0), shear_layer=ShearLayer(turn @ LAYER.point, -turn @ LAYER.normal))
    expected = steering(Medium(343, 0.2, shear_layer=LAYER), MICS, points, 3000)
    assert truth.miss(steering(turned, MICS @ turn.T, points @ turn.T, 3000), expected) < 1e-10


@pytest.mark.parametrize(
    ("celsius", "humidity", "db_per_km"),
    [(20, 70, (1.1, 2.8, 5.0, 9.0, 22.9, 76.6)), (10, 70, (1.0, 1.9, 3.7, 9.7, 32.8, 117))],
)
def test_absorption_is_that_of_the_iso_table(celsius, humidity, db_per_km):
    centres = 1000 * 10 ** (0.3 * np.arange(-2, 4))
    absorption = 1000 * Medium(temperature=273.15 + celsius, humidity=humidity).absorption(centres)
    assert absorption == pytest.approx(db_per_km, rel=0.01, abs=0.05)


def test_absorption_and_temperature_reach_the_steering(backend):
    air, points = Medium(temperature=293.15, humidity=30), np.array([(0, 0, 5.0)])
    assert air.c == pytest.approx(343.2, abs=0.05)
    loss = 10 ** (-air.absorption(20000) * np.linalg.norm(MICS - points, axis=1) / 20)
    assert loss.max() < 0.8
    assert (
        truth.miss(steering(air, MICS, points, 20000, backend), truth.green(MICS, points, 20000, air.c) * loss) < 1e-12
    )


def test_a_source_behind_a_layer_is_found_only_with_it():
    medium, grid = Medium(343, 0.25, shear_layer=LAYER), gpubf.Grid.plane((-0.3, 0.3), (-0.1, 0.1), 1, 0.01)
    csm = simulate.blocks(simulate.spiral(32), [simulate.Monopole((0, 0, 1))], [6000], medium=medium)
    assert np.allclose(gpubf.beamform(csm, grid).peak().point, (0, 0, 1))
    assert gpubf.beamform(csm, grid, medium=Medium()).peak().point[0] == pytest.approx(0.25 * 0.6, abs=0.02)
