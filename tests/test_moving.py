"""Maps and sounds of bodies that move past any array."""

import re
import tracemalloc
from functools import cache

import numpy as np
import pytest
import soundfile
from scipy.io import savemat

import gpubf
from gpubf import Grid, Medium, Rotation, Sector, Trajectory, simulate
from gpubf._errors import held_warnings
from tests import moving_truth as moving
from tests import truth
from tests.scenes import figure_in

RATE, BLOCK, DURATION = 25600, 256, 0.4
SPIRAL, SMALL = simulate.spiral(64, 1.4), simulate.spiral(16, 1.2)
PASS = Trajectory([0, DURATION], [(-14, 0, 8), (14, 0, 8)])
ON_BODY, ON_ROTOR = (1.5, -1.2, 0), (0.2, 0.15, 0.75)
BODY, DISC = Grid.plane((-2, 2), (-1.5, 1.5), 0, 0.1), Grid.plane((-0.3, 0.3), (-0.3, 0.3), 0.75, 0.025)
WANDERING = moving.shaft_angle(-3000, 0.05)
SCENES = {  # the source's place on the body, its path, the motion, and the flow
    "pass": (ON_BODY, moving.in_a_line((-12.5, -1.2, 8), (70, 0, 0)), PASS, (0, 0, 0)),
    "rotor": (ON_ROTOR, moving.on_rotor(ON_ROTOR, moving.shaft_angle(1500)), Rotation(1500), (0, 0, 0)),
    "wandering rotor in a cross flow": (
        ON_ROTOR,
        moving.on_rotor(ON_ROTOR, WANDERING),
        Rotation.from_tacho(moving.tacho(WANDERING, DURATION, RATE), sample_rate=RATE, clockwise=True),
        (0.2, 0, 0.1),
    ),
}


@cache
def scene(name, size=16, noise=0.0, tone=None):
    """Return the recording, the source's sound, its place and the motion."""
    (place, path, motion, mach), mics = SCENES[name], SPIRAL if size == 64 else SMALL
    sound = moving.Sound(RATE, DURATION, top=0.37, tone=tone)
    samples = moving.recorded(mics, [(path, sound)], DURATION, RATE, mach=mach, noise=noise)
    return gpubf.open_recording(samples, mics=mics, sample_rate=RATE, medium=Medium(mach=mach)), sound, place, motion


def mapped(recording, points, motion, **options):
    return gpubf.beamform_moving(
        recording, points, motion, **{"block_size": BLOCK, "fmin": 3550, "fmax": 4470, **options}
    )


def planted(source_map, sound):
    """Return what the source sent in the map's lines and time."""
    block = source_map.settings["block_size"]
    return sound.spectrum(*source_map.settings["followed"], block)[
        np.rint(source_map.frequencies * block / RATE).astype(int)
    ]


def db(found, expected):
    return 10 * np.log10(np.sum(found) / np.sum(expected))


def around(place, step):
    """Return a grid in which the source's point is the first, and far from the middle."""
    return np.add(place, np.arange(5)[:, None] * [-step, step / 2, 0])


@pytest.mark.parametrize("name", SCENES)
def test_levels_hold_from_1_to_8_khz(name):
    recording, sound, place, motion = scene(name, 64, 0.01)
    for centre in (1000, 2000, 4000, 8000):
        result = mapped(
            recording, around(place, 0.2 if name == "pass" else 0.02), motion, fmin=centre / 1.12, fmax=centre * 1.12
        )
        assert abs(db(result.values[:, 0], planted(result, sound))) < 0.3


@pytest.mark.parametrize("remove_diagonal", [True, False])
@pytest.mark.parametrize("name", ["pass", "wandering rotor in a cross flow"])
def test_the_direct_form_is_the_formula(name, remove_diagonal, backend):
    recording, _, place, motion = scene(name, noise=0.01)
    path, mach = SCENES[name][1], SCENES[name][3]
    if name != "pass":
        path = moving.on_rotor(place, motion._angle)  # the tacho's angle, which is tested by itself
    recording = gpubf.open_recording(recording.read(), mics=SMALL, sample_rate=RATE, stop=0.1, medium=recording.medium)
    result = mapped(recording, [place], motion, form="direct", remove_diagonal=remove_diagonal, backend=backend)
    blocks = (result.settings["followed"][0], result.settings["n_blocks"], BLOCK)
    expected = moving.direct_map(
        recording.read(), RATE, SMALL, path, *blocks, mach=mach, remove_diagonal=remove_diagonal
    )
    assert truth.miss(result.values[:, 0], expected[36:45]) < 2e-3


@pytest.mark.parametrize("name", SCENES)
def test_the_fast_forms_meet_the_direct_one_and_find_the_source(name):
    recording, sound, place, motion = scene(name, noise=0.01)
    grid = BODY if name == "pass" else DISC
    fast, peak = mapped(recording, grid, motion), np.linalg.norm(grid.points - place, axis=1).argmin()
    some = np.r_[peak, peak + 1, peak - 2, np.linspace(0, len(grid) - 1, 9).astype(int)]
    direct = mapped(recording, grid.points[some], motion, form="direct")
    assert truth.miss(fast.values[:, some].sum(axis=0), direct.values.sum(axis=0)) < 0.03
    assert fast.peak().point_index == peak and abs(db(fast.peak().value, planted(fast, sound))) < 0.3


@pytest.mark.parametrize(("name", "size"), [("pass", 16), ("rotor", 16), ("rotor", 64)])
def test_a_tone_stays_in_its_line_far_from_a_tiles_centre(name, size):
    recording, _, place, motion = scene(name, size, tone=6000.0)
    result = mapped(
        recording, around(place, 0.3 if name == "pass" else 0.02), motion, block_size=512, fmin=5800, fmax=6200
    )
    assert (
        abs(db(result.values[4, 0], 2 / 3)) < 0.15 and abs(db(result.values[:, 0], 1)) < 0.15
    )  # Hann's line holds 2/3


def test_a_rotor_beside_the_array_and_a_grid_in_depth(backend):
    """Its sources come straight at the array and go away again, so D swings by a third."""
    mics = SMALL[:, [2, 0, 1]] + [-1.5, 0, 0.75]
    place, sound = (0.3, 0.2, 0.75), moving.Sound(RATE, 0.2, top=0.3)
    samples = moving.recorded(mics, [(moving.on_rotor(place, moving.shaft_angle(3000)), sound)], 0.2, RATE)
    points = np.add(place, np.random.default_rng(0).uniform(-0.1, 0.1, (4, 3)) * [[0], [1], [1], [1]])
    result = mapped(
        gpubf.open_recording(samples, mics=mics, sample_rate=RATE),
        points,
        Rotation(3000),
        fmin=1000,
        fmax=2500,
        backend=backend,
        memory="4MB",
    )
    assert abs(db(result.values[:, 0], planted(result, sound))) < 0.2


@pytest.mark.parametrize("layer", [gpubf.ShearLayer((0, 0, 0.35), "z"), gpubf.RoundJet((0, 0, 0.75), 0.4)])
@pytest.mark.parametrize("motion", [Rotation(2400), Trajectory([0, 0.1], [(-0.3, 0, 0), (0.1, 0, 0)])])
def test_a_body_in_an_open_jet(motion, layer):
    shared = {"duration": 0.1, "sample_rate": RATE, "medium": Medium(mach=0.2, shear_layer=layer)}
    recording = simulate.recording(SMALL, [simulate.Monopole(ON_ROTOR)], motion=motion, **shared)
    points = around(ON_ROTOR, 0.02)
    fast, direct = (mapped(recording, points, motion, form=form).values.sum(axis=0) for form in ("fast", "direct"))
    with held_warnings():
        unrefracted = mapped(recording, points[:1], motion, medium=Medium(mach=0.2)).values.sum()
    assert truth.miss(fast, direct) < 0.03 and abs(db(fast[0], 9 / 128)) < 0.7 and unrefracted < fast[0] / 2


def test_a_rotors_map_between_its_circles_is_that_on_them():
    recording, _, _, motion = scene("rotor")
    grid = Grid(np.add(DISC.points, [0.003, 0.007, 0]))  # each point has its own radius
    whole, some = mapped(recording, grid, motion, fmax=3700), np.arange(0, len(grid), 63)
    alone = mapped(
        recording, np.vstack([grid.points[some], gpubf._motion.passage.outermost(grid.points)]), motion, fmax=3700
    )
    assert np.abs(whole.values[:, some] - alone.values[:, : len(some)]).max() < 2e-3 * whole.values.max()


def test_with_no_motion_the_map_is_beamforms(backend):
    samples = moving.recorded(
        SMALL, [(moving.in_a_line(ON_ROTOR, (0, 0, 0)), moving.Sound(RATE, 0.4))], 0.4, RATE, noise=0.3
    )
    recording, points = gpubf.open_recording(samples, mics=SMALL, sample_rate=RATE), around(ON_ROTOR, 0.04)
    blocks = {"block_size": 1024, "fmin": 2000, "fmax": 4000, "backend": backend}
    expected = gpubf.beamform(gpubf.cross_spectra(recording, **blocks), points, backend=backend).values
    parked = Trajectory([0, 1], [(0, 0, 0.5)] * 2)
    for motion, grid in ((None, points), (Rotation(0), points), (parked, points - (0, 0, 0.5))):
        assert truth.miss(mapped(recording, grid, motion, **blocks).values, expected) < 1e-6
    # The other forms cut their blocks in the source's time, so only sums of lines can agree.
    for motion, form in ((None, "direct"), (Rotation(1e-6), "fast")):
        assert (
            truth.miss(mapped(recording, points, motion, form=form, **blocks).values.sum(axis=0), expected.sum(axis=0))
            < 0.02
        )


@pytest.mark.parametrize(("motion", "grid"), [(PASS, around(ON_BODY, 0.5)), (Rotation(1500), around(ON_ROTOR, 0.1))])
def test_pure_noise_leaves_under_two_per_cent_without_the_diagonal(motion, grid):
    noise = gpubf.open_recording(
        np.random.default_rng(0).standard_normal((10240, 32)), mics=SPIRAL[::2], sample_rate=RATE
    )
    kept, removed = (mapped(noise, grid, motion, fmin=500, fmax=3000, remove_diagonal=flag) for flag in (False, True))
    assert abs(removed.values.sum()) < 0.02 * kept.values.sum()
    assert removed.sources() == []


@pytest.mark.parametrize("name", ["pass", "rotor"])
def test_the_airs_absorption_is_undone_at_the_frequency_that_arrives(name, backend):
    recording, _, place, motion = scene(name, tone=6000.0)
    air, times = Medium(humidity=10, temperature=303, c=343), np.linspace(0, 0.36, 200)
    T, D, a = moving.rays(SCENES[name][1], SMALL[:, None], times)
    gains = (a**2 * 10 ** (air.absorption(6000 / D) * 343 * T / 20)).sum(axis=0) / (a**2).sum(axis=0)
    humid, dry = (
        mapped(recording, [place], motion, fmin=5900, fmax=6100, medium=each, backend=backend)
        for each in (air, Medium())
    )
    assert db(humid.values, dry.values) == pytest.approx(db(gains**2, np.ones(200)), rel=0.07)


@pytest.mark.parametrize("motion", [Rotation(1500), Trajectory([0, 9], [(0, 0, 0), (1, 0, 0)])], ids=["rotor", "pass"])
@pytest.mark.long
def test_memory_does_not_grow_with_the_recording(motion):
    samples, peaks = np.random.default_rng(0).standard_normal((2**17, 4)), []
    for length in (2**14, 2**17):
        recording = gpubf.open_recording(samples[:length], mics=SMALL[:4], sample_rate=RATE)
        tracemalloc.start()
        mapped(recording, [ON_ROTOR], motion, fmin=1000, fmax=1100, threads=1)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.1 * peaks[0]


@pytest.mark.parametrize("name", ["pass", "rotor"])
@pytest.mark.long
def test_sectors_and_sources_have_their_levels_between_the_points(name, tmp_path):
    if name == "pass":
        places, grid, radius = [(1.13, -0.74, 0), (-0.86, 0.55, 0)], BODY, 0.6
        paths = [moving.in_a_line(np.add(place, (-14, 0, 8)), (70, 0, 0)) for place in places]
    else:
        places, grid, radius = [(0.187, 0.11, 0.75), (-0.14, -0.063, 0.75)], DISC, 0.08
        paths = [moving.on_rotor(place, moving.shaft_angle(1500)) for place in places]
    sounds = [moving.Sound(RATE, DURATION, power, seed=seed) for seed, power in enumerate((1, 0.2))]
    samples = moving.recorded(SMALL, list(zip(paths, sounds, strict=True)), DURATION, RATE, noise=0.002)
    gains = 10 ** (np.random.default_rng(0).normal(0, 0.3, 16) / 20)
    made = mapped(
        gpubf.open_recording(samples * gains, mics=SMALL, sample_rate=RATE),
        grid,
        SCENES[name][2],
        block_size=512,
        reference=2,
    )
    made.band(4000).save(tmp_path / "map.h5")
    result, powers = gpubf.load(tmp_path / "map.h5"), [planted(made, sound).sum() / 4 for sound in sounds]
    sectors = {str(place): Sector.circle(place[:2], radius) for place in places}
    found = result.sources()
    assert len(found) == 2 and np.abs(np.array([each.point for each in found]) - places).max() < radius / 30
    for levels in (
        [each.value for each in found],
        [each.values for each in result.integrate_jointly(sectors).values()],
        [
            each.values
            for each in result.integrate_jointly(sectors, sources=dict(zip(sectors, places, strict=True))).values()
        ],
        [result.integrate(sectors[str(places[0])]).values],
    ):
        assert max(abs(db(level, power)) for level, power in zip(levels, powers, strict=False)) < 0.5
    with pytest.warns(gpubf.GpubfWarning, match="lobes of the louder source"):
        result.integrate(Sector.circle(np.add(places[0][:2], (0, radius / 2)), radius / 3))


@pytest.mark.long
def test_a_line_on_a_passing_body_integrates():
    places = np.linspace((-0.8, 0.13, 0), (0.8, 0.13, 0), 9)
    sounds = [moving.Sound(RATE, DURATION, seed=seed) for seed in range(len(places))]
    paths = [moving.in_a_line(np.add(place, (-14, 0, 8)), (70, 0, 0)) for place in places]
    samples = moving.recorded(SMALL, list(zip(paths, sounds, strict=True)), DURATION, RATE)
    grid, sector = Grid.plane((-1.5, 1.5), (-0.5, 0.7), 0, 0.1), Sector.box(x=(-1.4, 1.4), y=(-0.3, 0.5))
    result = mapped(gpubf.open_recording(samples, mics=SMALL, sample_rate=RATE), grid, PASS, fmin=2000, fmax=6000)
    for source in (None, [(-0.9, 0.13, 0), (0.9, 0.13, 0)]):
        assert abs(db(result.integrate(sector, source=source).values, [planted(result, each) for each in sounds])) < 0.5


class TestListen:
    @pytest.mark.parametrize("name", ["pass", "rotor"])
    def test_a_planted_waveform_comes_back(self, name, backend, tmp_path):
        recording, sound, place, motion = scene(name)
        heard = gpubf.listen(recording, [place, np.add(place, (0, 0.5, 0))], motion, backend=backend, memory="20MB")
        heard.save(tmp_path / "heard.wav", full_scale=8)
        samples, rate = soundfile.read(tmp_path / "heard.wav")
        sent = sound(np.arange(len(samples)) / RATE)
        assert rate == RATE and heard.start == 0 and heard.duration > DURATION - 0.05
        assert db((8 * samples[:, 0] - sent) ** 2, sent**2) < -40 and db((8 * samples[:, 1]) ** 2, sent**2) < -4

    def test_responses_from_a_file_are_divided_out(self, tmp_path):
        recording, sound, place, motion = scene("rotor")
        known, gains = np.linspace(100, 12000, 120), np.linspace(0.3, 0.9, 16)
        late = np.linspace(1, 5, 16) / RATE
        np.savez(tmp_path / "r.npz", frequencies=known, response=gains * np.exp(-2j * np.pi * np.outer(known, late)))
        lines = np.fft.rfftfreq(len(recording), 1 / RATE)
        spectra = np.fft.rfft(recording.read(), axis=0) * gains * np.exp(-2j * np.pi * np.outer(lines, late))
        imperfect = gpubf.open_recording(np.fft.irfft(spectra, axis=0), mics=SMALL, sample_rate=RATE)
        plain, mended = (
            gpubf.listen(imperfect, place, motion, response=each).read()[:, 0] for each in (None, tmp_path / "r.npz")
        )
        sent = sound(np.arange(len(mended)) / RATE)
        assert db((plain - sent) ** 2, sent**2) > -10 and db((mended - sent) ** 2, sent**2) < -30

    def test_at_rest_in_a_flow_and_from_a_later_start(self):
        sound, path = moving.Sound(RATE, 0.1), moving.in_a_line(ON_ROTOR, (0, 0, 0))
        samples = moving.recorded(SMALL, [(path, sound)], 0.1, RATE, mach=(0.2, 0, 0))
        heard = gpubf.listen(
            gpubf.open_recording(samples, mics=SMALL, sample_rate=RATE, start=0.05), ON_ROTOR, medium=Medium(mach=0.2)
        )
        sent = sound(heard.start + np.arange(len(heard)) / RATE)
        assert heard.start == 0.05 and db((heard.read()[:, 0] - sent) ** 2, sent**2) < -40

    def test_a_small_fast_propeller_is_followed_closely_enough(self):
        place, sound = (0.1, 0, 0.75), moving.Sound(RATE, 0.05, top=0.25)
        path, t = moving.on_rotor(place, moving.shaft_angle(15000)), np.arange(-200, 1500, 1 / 32) / RATE
        T, _, a = moving.rays(path, SMALL[:, None], t)
        sent = [np.interp(np.arange(1280) / RATE, t + own, t) for own in T]
        samples = np.transpose(
            [4 * np.pi * np.interp(times, t, own) * sound(times) for times, own in zip(sent, a, strict=True)]
        )
        heard = gpubf.listen(
            gpubf.open_recording(samples, mics=SMALL, sample_rate=RATE), place, Rotation(15000)
        ).read()[:, 0]
        assert db((heard - sound(np.arange(len(heard)) / RATE)) ** 2, heard**2) < -40

    def test_only_its_own_files_are_replaced(self, tmp_path):
        heard = gpubf.open_recording(np.ones((400, 300)), sample_rate=RATE)
        for _ in range(2):
            heard.save(tmp_path / "own.wav", full_scale=2e-5)
        assert gpubf.open_recording(tmp_path / "own.wav").read() == pytest.approx(1)
        soundfile.write(tmp_path / "measured.wav", np.zeros(100), RATE)
        with pytest.raises(gpubf.OutputError, match="holds a recording"):
            heard.save(tmp_path / "measured.wav")
        with pytest.raises(gpubf.InputError, match=r"Name it \.wav"):
            heard.save(tmp_path / "sound.h5")


class TestFaults:
    @pytest.mark.parametrize(
        ("motion", "message"),
        [
            (lambda: Trajectory([0.1, 1], [(0, 0, 8), (1, 0, 8)]), "does not cover .* 0 to 0.4 s.*before 0.1 s"),
            (lambda: Trajectory([0, 0.3], [(0, 0, 8), (1, 0, 8)]), "does not cover .*after 0.3 s"),
            (
                lambda: Trajectory([0, 0.3, 0.2, 1], np.ones((4, 3))),
                "goes back in time at row 2: 0.2 s comes after 0.3",
            ),
            (lambda: Trajectory([0, 0.3, 0.3], np.ones((3, 3))), "repeats a time at row 2"),
            (
                lambda: Trajectory([0, 0.2, 0.4], [(0, 0, 8), (20, 0, 8), (120, 0, 8)]),
                r"At 0.4 s and \(120, 0, 8\) m.*700 m/s",
            ),
            (lambda: Rotation(2000), r"point \(1.5, -1.2, 0\) m, 1.92 m from the shaft, goes faster than sound"),
            (lambda: Trajectory([0, 1], [(0, 0)] * 2), r"shape \(2, 3\)"),
            (lambda: "pass.csv", "motion must be"),
        ],
    )
    @pytest.mark.parametrize("function", [gpubf.beamform_moving, gpubf.listen])
    def test_a_bad_motion_is_named_by_its_place(self, function, motion, message):
        with pytest.raises(gpubf.InputError, match=message):
            function(scene("pass")[0], [ON_BODY], motion())

    @pytest.mark.parametrize(
        ("options", "message"),
        [
            ({"medium": Medium(floor=gpubf.Floor((0, -3, 0), "y"))}, "Leave the floor out"),
            ({"medium": Medium(mach=-0.85)}, "faster than sound"),
            ({"block_size": 16384}, "fewer than one block"),
            ({"form": "slow"}, "Choose from 'fast', 'direct'"),
            ({"fmin": 0, "fmax": 10}, "cannot be followed"),
        ],
    )
    def test_bad_options_are_refused(self, options, message):
        with pytest.raises(gpubf.InputError, match=message):
            mapped(scene("pass")[0], [ON_BODY], PASS, **options)

    @pytest.mark.parametrize(
        ("times", "scale", "z", "message"),
        [
            ((0, 0.4), 1, 8, "lies on the grid's rim.*offsets from the moving position"),
            ((0, 0.4), (-1, 1, 1), 0, "passes the other way"),
            ((-100, 300), 1000, 0, "none of it focuses"),
            ((0, 400), 1, 0, "lasts 400 s.*milliseconds"),
            ((-100, 300), 1000, 0, "no nearer to the array than.*millimetres"),
        ],
    )
    def test_a_trajectory_that_does_not_fit_the_sound_is_warned_of(self, times, scale, z, message):
        with held_warnings() as told:
            mapped(
                scene("pass")[0],
                Grid.plane((-2, 2), (-2, 2), z, 0.4),
                Trajectory(times, PASS.positions * scale),
                fmax=4000,
            )
        assert any(re.search(message, each) for each in told), told

    @pytest.mark.parametrize("motion", [None, Rotation(1500)])
    def test_an_offset_that_leaks_into_a_line_is_warned_of(self, motion):
        recording = gpubf.open_recording(scene("rotor")[0].read() + 5, mics=SMALL, sample_rate=RATE)
        with pytest.warns(gpubf.GpubfWarning, match="have an offset.*above 100 Hz") as told:
            mapped(recording, [ON_ROTOR], motion, fmin=None, fmax=2000)
        assert len(told) == 1
        mapped(recording, [ON_ROTOR], motion, fmin=200, fmax=2000)

    def test_rows_that_scatter_are_warned_of(self):
        times = np.linspace(0, 1, 50)
        bend = np.column_stack([30 * np.sin(times), 30 * np.cos(times), times])
        Trajectory(times, bend.round(3))
        with pytest.warns(gpubf.GpubfWarning, match=r"scatter by about \d\d mm"):
            Trajectory(times, bend + 0.01 * np.random.default_rng(0).standard_normal((50, 3)))

    def test_lines_that_arrive_above_nyquist_are_left_out_or_warned_of(self):
        recording = scene("pass")[0]
        assert 10300 < mapped(recording, [ON_BODY], PASS, fmin=10000, fmax=None).frequencies[-1] < 10600
        with pytest.warns(gpubf.GpubfWarning, match=r"sent above 10\d+ Hz arrives above Nyquist"):
            mapped(recording, [ON_BODY], PASS, fmin=11000, fmax=11200)

    def test_blocks_that_are_short_for_a_rotor_are_warned_of(self):
        recording, sound, place, motion = scene("rotor")
        with pytest.warns(gpubf.GpubfWarning, match="blocks of 64 samples are short") as told:
            result = mapped(recording, [place], motion, block_size=64, fmin=2000, fmax=6000)
        assert figure_in(told, r"up to ([\d.]+) dB") == pytest.approx(
            -db(result.values, planted(result, sound)), abs=0.15
        )


class TestTable:
    @pytest.mark.parametrize(
        "text",
        [
            "0 -14 0 8\n0.2 0 0.5 8\n0.4 14 0 8",
            "# run 12\nt,x,y,z\n0,-14,0,8\n0.2,0,0.5,8\n0.4,14,0,8\n",
            "\ufeffZeit [ms];z [mm];x [mm];y [mm];v [m/s]\r\n"
            "0;8000;-14000;0;70\r\n200,0;8000;0;500;70\r\n400;8000;14000;0;70",
            "frame\ttime_s\tX_m\tY_m\tZ_m\n1\t0\t-14\t0\t8\n2\t0.2\t0\t0.5\t8\n3\t0.4\t14\t0\t8",
        ],
    )
    def test_as_people_save_it(self, text, tmp_path):
        (tmp_path / "pass.csv").write_text(text, "utf-8")
        path = Trajectory.from_table(tmp_path / "pass.csv")
        assert np.allclose(
            np.column_stack([path.times, path.positions]), [(0, -14, 0, 8), (0.2, 0, 0.5, 8), (0.4, 14, 0, 8)]
        )

    def test_arrays(self, tmp_path):
        rows = np.outer(np.arange(5000) / 100, [1, 2, 3, 4])
        np.save(tmp_path / "a.npy", rows.T)
        savemat(tmp_path / "b.mat", dict(zip("txyz", rows.T, strict=True)))
        for name in ("a.npy", "b.mat"):
            path = Trajectory.from_table(tmp_path / name, units="cm")
            assert np.allclose(np.column_stack([path.times, 100 * path.positions]), rows)

    @pytest.mark.parametrize(
        ("text", "message"),
        [
            ("t,x,y,z\n0,0,0,8\n0.4,1,0,8\n0.3,2,0,8", "goes back in time at line 4"),
            ("t,x,y\n0,0,0.5\n0.4,1,0.5\n0.5,2,0.5", "no columns of numbers for z"),
            ("t [min],x,y,z\n0,0,0,8\n0.4,1,0,8", r"unit of 't \[min\]' is not known"),
        ],
    )
    def test_a_fault_names_its_line(self, text, message, tmp_path):
        (tmp_path / "pass.csv").write_text(text)
        with pytest.raises(gpubf.InputError, match=message):
            Trajectory.from_table(tmp_path / "pass.csv")


@pytest.mark.parametrize("name", SCENES)
def test_the_simulation_is_what_the_formula_hears(name):
    """Each microphone, read back by the test's own rays, has the same signal of 1 Pa² at 1 m."""
    place, path, motion, mach = SCENES[name]
    path = path if name == "pass" else moving.on_rotor(place, motion._angle)
    samples = simulate.recording(
        SMALL[:3],
        [simulate.Monopole(place, 2)],
        motion=motion,
        duration=0.3,
        sample_rate=RATE,
        medium=Medium(mach=mach),
    ).read()
    kept, removed = (
        moving.direct_map(samples, RATE, SMALL[:3], path, 0.02, 40, BLOCK, mach=mach, remove_diagonal=flag)[1:71]
        for flag in (False, True)
    )
    assert abs(db(kept, 2 * 70 / 128)) < 0.3 and truth.miss(removed, kept) < 0.01
