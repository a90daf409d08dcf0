"""A round jet, a reflecting floor, and dipoles."""

import numpy as np
import pytest
from scipy.optimize import minimize

import gpubf
from gpubf import Floor, Grid, Medium, RoundJet, Sector, ShearLayer, simulate
from tests import moving_truth as moving
from tests import truth
from tests.scenes import SCALE, figure_in, gaussian, ignoring

MICS, RADIUS, AXIS = simulate.spiral(32, 1.4), 0.4, (0, 0, 1.2)
POINTS = np.array([(0.1, 0, 1.2), (-0.3, 0.28, 1.25), (0.2, -0.1, 0.95), (0.4, 0.15, 1.45)])


def jet(mach, radius=RADIUS):
    return Medium(mach=mach, shear_layer=RoundJet(AXIS, radius))


def searched(mic, point, mach, frequency):
    """Return g by a direct search for the quickest way through the layer, and by differences for its curvature."""

    def legs(at):
        on_layer = np.array([at[0], RADIUS * np.sin(at[1] / RADIUS), AXIS[2] - RADIUS * np.cos(at[1] / RADIUS)])
        u, v = on_layer - point, mic - on_layer
        return u, v, np.sqrt(u[0] ** 2 + (1 - mach**2) * (u[1:] @ u[1:])), (on_layer - AXIS) * [0, 1, 1] / RADIUS

    def path(at):
        u, v, R, _ = legs(at)
        return (R - mach * u[0]) / (1 - mach**2) + np.linalg.norm(v)

    at = minimize(
        path,
        [point[0], 0.5 * point[1]],
        method="Nelder-Mead",
        options={"xatol": 1e-8, "fatol": 1e-15, "initial_simplex": [point[0], 0] + 0.05 * np.eye(3, 2)},
    ).x
    steps = 1e-4 * np.eye(2)
    K = [
        [(path(at + a + b) - path(at + a - b) - path(at - a + b) + path(at - a - b)) / 4e-8 for a in steps]
        for b in steps
    ]
    u, v, R, normal = legs(at)
    r = np.linalg.norm(v)
    q0, q1, w = v @ normal / r, u @ normal / R, 1 - mach * v[0] / r
    size = q0 * q1 / (2 * np.pi * (q1 + w * w * q0) * R * r * np.sqrt(np.linalg.det(K)))
    return size * np.exp(-2j * np.pi * frequency / 343 * path(at))


def level_of(g, points, backend="numpy", **options):
    """Return the map of a source of 1 Pa² whose vector at 4 kHz is g."""
    csm = gpubf.CrossSpectra(SCALE * np.outer(g, g.conj()), 4000, MICS[: len(g)])
    return gpubf.beamform(csm, points, backend=backend, **options).values[0]


class TestRoundJet:
    @pytest.mark.parametrize("mach", [0.1, -0.3])
    def test_its_rays_are_those_of_a_direct_search(self, mach, backend):
        mics = MICS[::8]
        expected = np.array([[searched(mic, point, mach, 4000) for mic in mics] for point in POINTS])
        assert truth.miss(gpubf.steering(mics, POINTS, 4000, medium=jet(mach))[0], expected) < 1e-5
        csm = gpubf.CrossSpectra([SCALE * np.outer(g, g.conj()) for g in expected], [4000] * 4, mics)
        assert np.allclose(
            gpubf.beamform(csm, POINTS, medium=jet(mach), backend=backend).values.diagonal(), 1, atol=1e-4
        )

    @pytest.mark.parametrize("mach", [0, 1e-12])
    def test_at_mach_0_they_are_still_airs(self, mach):
        assert (
            truth.miss(gpubf.steering(MICS, POINTS, 4000, medium=jet(mach))[0], truth.green(MICS, POINTS, 4000)) < 1e-9
        )

    def test_a_wide_jet_is_a_plane_layer_in_any_direction(self):
        wide, plane = RoundJet((0, 0, 1000.8), 1000), ShearLayer((0, 0, 0.8), (0, 0, 1))
        round_, flat = (
            gpubf.steering(MICS, POINTS, 500, medium=Medium(mach=(0.15, -0.2, 0), shear_layer=each))
            for each in (wide, plane)
        )
        assert truth.miss(round_, flat) < 1e-3

    @ignoring("Channel .* silent")  # as they are, for this one source
    def test_microphones_that_no_ray_reaches_are_left_out_with_a_warning(self, backend):
        near = [(0, 0.39, 1.2), (0, 0.2, 1.2), (0, 0, 0.7)]  # the last is on the array's side of the layer
        with pytest.warns(gpubf.GpubfWarning, match=r"From about 0.39 m .* no ray reaches up to \d+% of the mic"):
            g = gpubf.steering(MICS, near, 4000, medium=jet(0.3))[0]
        assert 0 < (g[0] == 0).sum() < 20 and g[1].all() and truth.miss(g[2], truth.green(MICS, near, 4000)[2]) < 1e-12
        for dipole in (None, "z"):
            with pytest.warns(gpubf.GpubfWarning, match="no ray reaches"):
                g = gpubf.steering(MICS, near, 4000, medium=jet(0.3), dipole=dipole)[0, 0]
                assert level_of(g, near, backend, medium=jet(0.3), dipole=dipole)[0] == pytest.approx(1, abs=1e-3)

    def test_points_behind_it_are_warned_of_and_an_array_in_it_is_refused(self):
        with pytest.warns(gpubf.GpubfWarning, match=r"\(0, 0, 1.7\) m lie outside the jet and behind it"):
            gpubf.steering(MICS, [(0, 0, 1.7)], 4000, medium=jet(0.2))
        with pytest.raises(gpubf.InputError, match="lies in the jet"):
            gpubf.steering(MICS, POINTS, 4000, medium=jet(0.2, 1.3))

    def test_a_propeller_in_it_is_followed(self):
        rotation, blade = gpubf.Rotation(4000, axis="x", about=AXIS), (0, 0.15, 1.2)
        recording = simulate.recording(
            MICS[::2], [simulate.Monopole(blade)], motion=rotation, medium=jet(0.2), duration=0.3, sample_rate=25600
        )
        heard, lines = gpubf.listen(recording, blade, rotation), {"block_size": 256, "fmin": 3000, "fmax": 5000}
        followed = gpubf.beamform_moving(recording, [blade], rotation, **lines).values.sum()
        assert followed / gpubf.cross_spectra(heard, **lines).autospectra.sum() == pytest.approx(1, abs=0.04)
        assert (
            gpubf.beamform_moving(recording, [blade], rotation, medium=Medium(), **lines).values.sum() < 0.7 * followed
        )


class TestFloor:
    FLOOR = Floor((0, -0.8, 0), (0, 2, 0))

    @staticmethod
    def spectra(height, block_size, mach=0.0, reflection=1.0):
        sound, places = moving.Sound(25600, 0.5), [(0.1, -0.8 + side * height, 1) for side in (1, -1)]
        direct, echo = (
            moving.recorded(MICS, [(moving.in_a_line(place, (0, 0, 0)), sound)], 0.5, 25600, mach=(mach, 0, 0))
            for place in places
        )
        recording = gpubf.open_recording(direct + reflection * echo, mics=MICS, sample_rate=25600)
        csm = gpubf.cross_spectra(recording, block_size=block_size, fmin=1780, fmax=2240, variance=False)
        return (
            csm,
            places[0],
            sound.spectrum(-0.004, 0.496, block_size)[np.rint(csm.frequencies * block_size / 25600).astype(int)].sum(),
        )

    @pytest.mark.parametrize(("height", "mach", "reflection"), [(0.005, 0, 1), (0.05, 0.2, 1), (0.6, 0, 0.6)])
    def test_a_source_near_it_reads_within_0_3_db(self, height, mach, reflection, backend):
        csm, place, power = self.spectra(height, 1024, mach, reflection)
        medium = Medium(mach=mach, floor=Floor((0, -0.8, 0), "y", reflection))
        with_floor, without = (
            gpubf.beamform(csm, [place], medium=each, backend=backend).values.sum()
            for each in (medium, Medium(mach=mach))
        )
        assert abs(10 * np.log10(with_floor / power)) < 0.3 and (height > 0.01 or without > 3.5 * power)

    def test_blocks_that_are_short_for_the_echo_are_warned_of(self):
        csm, place, power = self.spectra(0.6, 128)
        with pytest.warns(gpubf.GpubfWarning, match="those of its echo") as told:
            found = gpubf.beamform(csm, [place], medium=Medium(floor=self.FLOOR)).values.sum()
        assert figure_in(told, r"reads ([\d.]+) dB low") == pytest.approx(-10 * np.log10(found / power), abs=0.5)

    @pytest.mark.parametrize("layer", [ShearLayer((0, 0, 0.5), "z"), RoundJet((0, -0.8, 1), 0.6)])
    def test_no_air_moves_through_a_rigid_one(self, layer):
        probes = [(0.3, -0.8 + height, 0) for height in (0, 1e-4)]
        g = gpubf.steering(probes, [(0, -0.7, 1)], 3000, medium=Medium(mach=0.2, shear_layer=layer, floor=self.FLOOR))
        assert abs(g[0, 0, 1] / g[0, 0, 0] - 1) < 1e-6

    @pytest.mark.parametrize(
        ("medium", "message"),
        [
            (lambda: Medium(floor=Floor((0, 0, 0), "y")), "passes through the array"),
            (lambda: Medium(floor=Floor((0, 0, 1.3), "z")), r"\(0.4, 0.15, 1.45\) m lies 0.15 m under the floor"),
            (lambda: Medium(mach=0.1, floor=Floor((-2, 0, 0), "x")), "flow crosses the floor"),
            (lambda: Medium(floor=Floor((0, -1, 0), "y", 1.5)), "at most 1"),
            (lambda: Medium(mach=0.1, shear_layer=RoundJet(AXIS, 0.4), floor=Floor((0, -1, 0), "y")), "jet's axis"),
            (
                lambda: Medium(mach=0.1, shear_layer=ShearLayer((0, 0, 0.5), "z"), floor=Floor((0, 0, -1), "z")),
                "in the flow",
            ),
        ],
    )
    def test_what_has_no_image_is_refused(self, medium, message):
        with pytest.raises(gpubf.InputError, match=message):
            gpubf.steering(MICS, POINTS, 4000, medium=medium())


def two_monopoles(place, axis, frequency, mach=(0, 0, 0)):
    ahead, behind = truth.green(MICS, np.add(place, np.outer([1, -1], axis) * 3e-6), frequency, mach=mach)
    return (ahead - behind) / (6e-6 * 2j * np.pi * frequency / 343)


class TestDipoles:
    @pytest.mark.parametrize("frequency", [60, 4000])
    def test_their_field_is_that_of_two_opposed_monopoles(self, frequency):
        axis, mach = np.array([0.6, 0, 0.8]), (0.2, 0.05, 0)
        g = gpubf.steering(MICS, POINTS[:1], frequency, medium=Medium(mach=mach), dipole=3 * axis)[0, 0]
        assert truth.miss(g, two_monopoles(POINTS[0], axis, frequency, mach)) < 1e-6

    def test_a_floor_mirrors_their_axis(self):
        medium, axis = Medium(floor=Floor((0, -0.8, 0), "y")), np.array([0.6, 0.8, 0])
        expected = two_monopoles((0, -0.6, 1), axis, 900) + two_monopoles((0, -1, 1), axis * [1, -1, 1], 900)
        assert truth.miss(gpubf.steering(MICS, [(0, -0.6, 1)], 900, medium=medium, dipole=axis)[0, 0], expected) < 1e-6

    @pytest.mark.parametrize(
        ("method", "W"), [("beamform", "conventional"), ("beamform", "iv-d"), ("clean_sc", "conventional")]
    )
    def test_one_that_lies_parallel_to_the_array_reads_within_0_3_db(self, method, W, backend, tmp_path):
        random, place, lines = np.random.default_rng(0), (0.052, -0.033, 0.75), [3900, 4000]
        signals = np.exp(2j * np.pi * random.random((2, 1000, 1)))
        heard = 4 * np.pi * signals * np.array([two_monopoles(place, (1, 0, 0), line) for line in lines])[:, None]
        gains = 10 ** (random.normal(0, 0.3, 32) / 20) * np.exp(0.05j * random.standard_normal(32))
        csm = gpubf.CrossSpectra.from_blocks(gains * (heard + 0.3 * gaussian(random, 2, 1000, 32)), lines, MICS)
        grid = Grid.plane((-0.05, 0.15), (-0.13, 0.07), 0.75, 0.01)
        getattr(gpubf, method)(csm, grid, W, dipole="x", backend=backend).save(tmp_path / "map.h5")
        result = gpubf.load(tmp_path / "map.h5")
        source = result.sources(backend="numpy")[0]
        assert result.settings["dipole"] == (1, 0, 0) and np.abs(source.point - place).max() < 0.006
        for power in (source.value, result.integrate(Sector.circle(place[:2], 0.06), backend="numpy").values.sum()):
            assert abs(10 * np.log10(power / 2)) < 0.3
        assert gpubf.beamform(csm, [place], backend="numpy").values.max() < 0.02  # as a monopole it is not there

    def test_one_that_its_echo_cancels_is_refused_or_warned_of(self):
        csm, floor = simulate.blocks(MICS, [], [3000], noise=1.0), Medium(floor=Floor((0, -0.8, 0), "y"))
        with pytest.raises(gpubf.InputError, match=r"At \(0, -0.8, 1\) m, on the floor, a dipole .* cancelled"):
            gpubf.clean_sc(csm, [(0, -0.7, 1), (0, -0.8, 1)], medium=floor, dipole="y")
        with pytest.warns(gpubf.GpubfWarning, match="echo cancels all but 0.[1-9]%"):
            gpubf.beamform(csm, [(0, -0.799, 1)], medium=floor, dipole="y")

    @pytest.mark.filterwarnings("ignore::RuntimeWarning")
    def test_a_point_that_no_microphone_hears_stops_clean_sc_with_an_error(self, backend):
        csm = simulate.blocks(MICS, [simulate.Dipole((0, 0, 1), "z")], [3000], noise=0.1)
        with pytest.raises(gpubf.InputError, match="not finite at point 1"):
            gpubf.clean_sc(csm, [(0, 0, 1), (2, 0, 0)], dipole="z", backend=backend)  # the array lies in its null

    def test_beside_steering_vectors_the_option_is_refused(self):
        csm = simulate.blocks(MICS, [], [4000], noise=1.0)
        with pytest.raises(gpubf.InputError, match="dipole has no effect"):
            gpubf.beamform(csm, POINTS, steering=gpubf.steering(MICS, POINTS, 4000), dipole="x")


@ignoring("The lines cover")
def test_the_simulation_has_these_media_and_dipoles():
    place, floor = POINTS[0], Medium(floor=Floor((0, -0.8, 0), "y", 0.5))
    for source, medium, g in (
        (simulate.Dipole(place, "x"), None, two_monopoles(place, (1, 0, 0), 4000)),
        (simulate.Monopole(place), floor, [1, 0.5] @ truth.green(MICS, [place, (0.1, -1.6, 1.2)], 4000)),
        (simulate.Monopole(place), jet(0.2), np.array([searched(mic, place, 0.2, 4000) for mic in MICS[:3]])),
    ):
        csm = simulate.blocks(MICS[: len(g)], [source], [4000], medium=medium, n_blocks=4000)
        assert truth.miss(csm.matrix[0], SCALE * np.outer(g, g.conj())) < 0.05
    assert np.isfinite(simulate.recording(MICS[:2], [simulate.Dipole(place, "z")], duration=0.01).read()).all()
