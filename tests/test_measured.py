"""Measured recordings, against stated levels and other programs' results."""

import numpy as np
import pytest

import gpubf
from tests import truth
from tests.scenes import COARSE_BANDS, READS_LOW, ignoring

AIR = {"medium": gpubf.Medium(346.04), "reference": (0, 0, 0)}
AREA = {"x": (-0.6, 0), "y": (-0.3, 0.3), "z": 0.68}


@pytest.fixture(scope="module")
def spectra(airfoil):
    return gpubf.cross_spectra(gpubf.open_recording(**airfoil), window=np.hanning(128), backend="numpy")


@READS_LOW
@pytest.mark.parametrize(
    ("lines", "levels"),
    [((2000, 2000), (56.4, 55.5, 48.8)), ((3600, 4400), (50.9, 49.6, 43.5)), ((7200, 8800), (44.7, 43.1, 37.2))],
)
def test_the_airfoils_peak_levels(spectra, lines, levels, backend):
    grid = gpubf.Grid.plane(**AREA, step=0.015)
    maps = [
        gpubf.beamform(spectra.select(*lines), grid, W, backend=backend, **AIR)
        for W in ("conventional", "iv-d", "iv-f")
    ]
    assert [each.peak().db for each in maps] == pytest.approx(levels, abs=0.1)


@READS_LOW
@COARSE_BANDS
@pytest.mark.parametrize("W", ["conventional", "iv-d", "iv-f"])
@ignoring("DAMAS-NNLS is hardly sharper")
def test_damas_nnls_puts_the_strongest_source_on_the_trailing_edge(spectra, W):
    result = gpubf.damas_nnls(spectra.select(3500, 4500), gpubf.Grid.plane(**AREA, step=0.02), W, **AIR)
    assert abs(result.band(4000).peak().point[0] + 0.25) <= 0.05


class TestAcoularsMaps:
    grid = gpubf.Grid.plane(**AREA, step=0.6 / 9)

    @pytest.fixture
    def run(self, airfoil, backend):
        recording = gpubf.open_recording(**airfoil, stop=13824 / 51200)
        self.csm = gpubf.cross_spectra(recording, window=np.hanning(128), fmin=7200, fmax=8800, backend=backend)
        return lambda method, **options: method(self.csm, self.grid, backend=backend, **AIR, **options).values

    @pytest.fixture
    def theirs(self, data):
        return lambda name: np.load(data / f"airfoil-acoular-maps/{name}-8kHz-3rd-oct.npy").ravel()

    def test_conventional(self, run, theirs):
        kept = run(gpubf.beamform, remove_diagonal=False).sum(axis=0)
        assert truth.miss(kept, theirs("BeamformerBase-rdiag-False-true-level")) < 1e-5
        power = np.abs(truth.green(self.csm.mics, self.grid.points, 0)) ** 2
        conversion = 54 / 53 * (1 - (power**2).sum(axis=1) / power.sum(axis=1) ** 2)
        removed = np.maximum(run(gpubf.beamform), 0).sum(axis=0) * conversion
        assert truth.miss(removed, theirs("BeamformerBase-rdiag-True-true-level")) < 1e-5

    @pytest.mark.parametrize(
        ("name", "method", "options", "limit"),
        [
            (
                "Damas-rdiag-False-true-level",
                gpubf.damas,
                {"remove_diagonal": False, "sweeps": 10, "relaxation": 0.98},
                1e-4,
            ),
            ("DamasPlus-rdiag-False-NNLS", gpubf.damas_nnls, {"remove_diagonal": False, "alpha": 0}, 5e-3),
            ("CMF-rdiag-True-NNLS", gpubf.cmf, {}, 5e-3),
            ("Functional", gpubf.functional, {"gamma": 3}, 1e-4),
        ],
    )
    def test_other_methods(self, run, theirs, name, method, options, limit):
        assert truth.miss(run(method, **options).sum(axis=0), theirs(name)) < limit

    def test_clean_sc(self, run, theirs):
        ours, expected = (
            run(gpubf.clean_sc, gain=0.6, max_iterations=162).sum(axis=0),
            theirs("default-BeamformerCleansc"),
        )
        assert ours.argmax() == expected.argmax()
        assert abs(truth.db(ours.max() / expected.max())) < 0.5 and abs(truth.db(ours.sum() / expected.sum())) < 0.5


@pytest.mark.parametrize("frequency", [500, 1000])
class TestKevlarTunnel:
    grid = gpubf.Grid.plane((-2, 2), (-1, 1), 2.3, 0.05)
    still = gpubf.Medium(338.21164)

    @pytest.fixture
    def table(self, data, frequency):
        def read(pattern):
            (path,) = (data / "naca63018").glob(f"{pattern}_f_{frequency}.csv")
            return np.loadtxt(path, delimiter=";")

        return read

    @pytest.fixture
    def csm(self, data, table, frequency):
        matrix = table("task1_TUB*real") + 1j * table("task1_TUB*imag")
        return gpubf.CrossSpectra(matrix, [frequency], data / "naca63018/geometry.csv")

    def compare(self, csm, medium, db, backend):
        ours = gpubf.beamform(csm, self.grid, medium=medium, reference=(0, 0, 0), backend=backend)
        theirs = np.nan_to_num(10 ** ((db if db.shape == self.grid.shape else db.T) / 10)).ravel()
        shift = ours.peak().point[0] - self.grid.points[theirs.argmax(), 0]
        return np.corrcoef(np.maximum(ours.values[0], 0), theirs)[0, 1], abs(shift)

    def test_psf(self, csm, table, backend):
        grid = gpubf.Grid.plane((-1, 1), (-1, 1), 2.3, 0.05)
        H = gpubf.psf(csm, grid, sources=(0, 0, 2.3), medium=self.still, remove_diagonal=False, backend=backend)
        ours = H[0, :, 0] * (2.3 / np.linalg.norm(grid.points, axis=1)) ** 2
        assert truth.miss(ours, table("task2_TUB*").ravel()) < 1e-4

    @pytest.mark.parametrize("peer", ["TUB", "DTU"])
    def test_still_air(self, csm, table, peer, backend):
        assert self.compare(csm, self.still, table(f"task3_{peer}*"), backend)[0] >= 0.98

    @pytest.mark.parametrize(("peer", "least"), [("TUB", 0.98), ("DTU", 0.95)])
    def test_shear_layer(self, csm, table, peer, least):
        medium = gpubf.Medium(338.21164, (0.150235, 0, 0), shear_layer=gpubf.ShearLayer((0, 0, 0.8), (0, 0, 1)))
        correlation, shift = self.compare(csm, medium, table(f"task5_{peer}*"), "numpy")
        assert correlation >= least and shift <= 0.05 + 1e-9
