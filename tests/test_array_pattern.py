"""Beamwidth and highest sidelobe, against the textbook and against a dense map."""

import numpy as np
import pytest
from scipy import ndimage

import gpubf
from gpubf import InputError, simulate, weights
from gpubf.diagnostics import array_pattern
from tests import truth
from tests.test_cli import run

ANGLES = 2 * np.pi * np.arange(48) / 48
RING = 0.5 * np.column_stack([np.cos(ANGLES), np.sin(ANGLES), 0 * ANGLES])


def test_a_ring_has_the_bessel_functions_pattern(backend):
    pattern, k = array_pattern(RING, [4000], distance=100, view=10, backend=backend), 2 * np.pi * 4000 / 343
    assert pattern.beamwidth_degrees == pytest.approx([2 * np.degrees(np.arcsin(1.1264 / (k * 0.5)))], rel=0.01)
    assert pattern.narrowest == pytest.approx(pattern.beamwidth, rel=1e-3)
    assert pattern.sidelobe_db == pytest.approx([-7.9], abs=0.1)


@pytest.mark.parametrize("frequency", [2000, 7000])
@pytest.mark.long
def test_a_near_source_under_an_oval_array_agrees_with_a_dense_map(frequency):
    mics = simulate.spiral(24) * (1, 0.5, 1)
    mics -= mics.mean(axis=0)
    x, y = np.meshgrid(*[np.linspace(-0.47, 0.47, 377)] * 2, indexing="ij")
    g = truth.green(mics, np.column_stack([x.ravel(), y.ravel(), np.full(x.size, 0.8)]), frequency)
    dense = (np.abs(g.conj() @ g[x.size // 2]) ** 2 / (np.abs(g) ** 2).sum(axis=1) ** 2).reshape(x.shape)
    tops = (dense == ndimage.maximum_filter(dense, 3)) & (np.hypot(x, y) > 0.05)
    seen = np.hypot(x, y) < 0.8 * np.tan(np.radians(30))
    pattern = array_pattern(mics, frequency, distance=0.8)
    assert pattern.sidelobe_db == pytest.approx([truth.db(dense[tops & seen].max())], abs=0.1)
    assert pattern.beamwidth == pytest.approx([np.ptp(y[dense >= 0.5])], abs=0.006)
    assert pattern.narrowest == pytest.approx([np.ptp(x[dense >= 0.5])], abs=0.006)


def test_any_orientation_a_line_and_a_grating_lobe():
    mics = simulate.spiral(16)
    upright, turned = (array_pattern(each, 3000) for each in (mics, gpubf.Grid(mics + 3).rotated((1, 2, 0), 70).points))
    assert turned.beamwidth == pytest.approx(upright.beamwidth, rel=0.01)
    assert turned.sidelobe_db == pytest.approx(upright.sidelobe_db, abs=0.05)
    line = array_pattern(np.c_[np.arange(16) * 0.1, np.zeros((16, 2))], [100, 2000, 8000], distance=200)
    assert np.isinf(line.beamwidth).all() and np.isneginf(line.sidelobe_db[0]) and line.sidelobe_db[2] > -0.5
    assert line.narrowest[1] == pytest.approx(200 * 0.886 * 343 / 2000 / 1.6, rel=0.02)


def test_shading_widens_the_lobe_and_lowers_the_sidelobes():
    mics = simulate.spiral(64)
    plain, shaded = (array_pattern(mics, 2000, W=W) for W in ("conventional", weights.Shading(np.linspace(1, 0.2, 64))))
    assert shaded.beamwidth > 1.1 * plain.beamwidth and shaded.sidelobe_db < plain.sidelobe_db - 3


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("--distance 2 --view 10 --c 300 --mach 0.2", {"distance": 2, "view": 10, "medium": gpubf.Medium(300, 0.2)}),
        ("--position 0.5 0 1 --remove-diagonal", {"position": (0.5, 0, 1), "remove_diagonal": True}),
    ],
)
def test_the_command(flags, options, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savetxt("mics.txt", 1000 * (mics := simulate.spiral(16)))
    output = run(f"array mics.txt --units mm --exclude 0 --fmin 2000 --fmax 2500 {flags} -o p.csv --plot p.png")
    expected, saved = (
        array_pattern(mics[1:], [2000, 2500], **options),
        np.genfromtxt("p.csv", delimiter=",", names=True),
    )
    assert repr(expected) in output and saved["beamwidth_m"] == pytest.approx(expected.beamwidth)
    assert saved["sidelobe_db"] == pytest.approx(expected.sidelobe_db)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"W": "iv-d"}, "estimated from spectra"),
        ({"frequencies": [0]}, "above 0 Hz"),
        ({"mics": RING[:1]}, "two or more"),
        ({"distance": 1, "position": (0, 0, 1)}, "Leave one"),
        ({"view": 90}, "at most 80"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(InputError, match=message):
        array_pattern(**{"mics": RING, "frequencies": [1000], **options})
