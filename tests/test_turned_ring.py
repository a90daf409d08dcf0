"""The virtual rotating array, and the shaft's angle from a tacho."""

import pickle
from functools import cache

import numpy as np
import pytest
import scipy.special
from scipy.special import spherical_jn, spherical_yn

import gpubf
from gpubf import Grid, Medium, Rotation, Sector
from gpubf._errors import held_warnings
from tests import moving_truth as moving
from tests import truth, writers
from tests.scenes import figure_in, ignoring

RATE, BLOCK, HEIGHT = 25600, 256, 0.75
RING, SMALL_RING = moving.ring(), moving.ring(24)
PLACE = (0.2, 0.15, HEIGHT)
GRID = Grid.plane((-0.26, 0.26), (-0.26, 0.26), HEIGHT, 0.01)


def spherical_harmonic(n, m, polar, azimuth):
    if hasattr(scipy.special, "sph_harm_y"):
        return scipy.special.sph_harm_y(n, m, polar, azimuth)
    return scipy.special.sph_harm(m, n, azimuth, polar)  # before SciPy 1.15


def limit(radius, rpm, mach=0.0):
    """Return f_max of 64 microphones, at which the field round the ring reaches the order 32."""
    psi = np.linspace(0, 2 * np.pi, 3600)
    s = 0.5 * radius * np.sin(psi) / np.sqrt(HEIGHT**2 + (1 - mach**2) * (0.25 + radius**2 - radius * np.cos(psi)))
    return 32 / (2 * np.pi * np.abs(s / (moving.C - rpm * np.pi / 30 * s)).max())


def error_db(source_map, sound, turned, point=0):
    """Return a point's level over the source's own, in the same time."""
    planted = sound.spectrum(turned.start - 0.0027, turned.start + turned.duration - 0.0027, BLOCK)
    lines = np.rint(source_map.frequencies * BLOCK / RATE).astype(int)
    return 10 * np.log10(source_map.values[:, point].sum() / planted[lines].sum())


@cache
def small_rotor(rpm=1500, wander=0.0, duration=0.4):
    sound, angle = moving.Sound(RATE, duration), moving.shaft_angle(rpm, wander)
    return moving.recorded(SMALL_RING, [(moving.on_rotor(PLACE, angle), sound)], duration, RATE, noise=0.05), sound


def small_recording(samples=None, **options):
    return gpubf.open_recording(
        small_rotor()[0] if samples is None else samples, **{"mics": SMALL_RING, "sample_rate": RATE, **options}
    )


def spectra(turned, **options):
    return gpubf.cross_spectra(turned, **{"block_size": BLOCK, "fmin": 2000, "fmax": 3000, **options})


@pytest.mark.parametrize(
    ("rpm", "mach", "wander"), [(1500, 0, 0), (-3000, -0.2, 0), (1500, 0, 0.05), (-3000, 0.2, 0.05)]
)
def test_a_source_on_a_rotor_keeps_its_place_and_level(rpm, mach, wander):
    sound, angle, flow = moving.Sound(RATE, 0.5, top=0.36), moving.shaft_angle(rpm, wander), (0, 0, mach)
    samples = moving.recorded(RING, [(moving.on_rotor(PLACE, angle), sound)], 0.5, RATE, mach=flow, noise=0.05)
    rotation = Rotation(rpm)
    if wander:
        rotation = Rotation.from_tacho(moving.tacho(angle, 0.5, RATE), sample_rate=RATE, clockwise=rpm < 0)
    turned = gpubf.derotate(
        gpubf.open_recording(samples, mics=RING, sample_rate=RATE), rotation, medium=Medium(mach=flow)
    )
    top = 0.7 * limit(0.25, rpm, mach)
    csm = spectra(turned, fmin=800, fmax=top, variance=False)
    for low, high in ((800, 1250), (3550, 4470), (top / 1.1, top)):
        assert abs(error_db(gpubf.beamform(csm.select(low, high), [PLACE]), sound, turned)) < 0.3
    assert np.abs(gpubf.beamform(csm.select(3900, 4100), GRID).peak().point - PLACE).max() < 0.0101


@cache
def three_sources():
    places = [(0.203, 0.144, HEIGHT), (-0.173, 0.106, HEIGHT), (0.034, -0.216, HEIGHT)]
    sounds = [moving.Sound(RATE, 1.5, power, seed=seed) for seed, power in enumerate((1, 10**-0.5, 0.1))]
    paths = [moving.on_rotor(place, moving.shaft_angle(1500)) for place in places]
    samples = moving.recorded(RING, list(zip(paths, sounds, strict=True)), 1.5, RATE, noise=1.7)
    samples *= 10 ** (np.random.default_rng(0).normal(0, 0.5, 64) / 20)
    turned = gpubf.derotate(gpubf.open_recording(samples, mics=RING, sample_rate=RATE), Rotation(1500))
    return spectra(turned, fmin=3900, fmax=4100), places, [each.spectrum(0, 1.5, BLOCK)[39:42].sum() for each in sounds]


@pytest.mark.parametrize("method", ["beamform", "clean_sc", "damas_nnls", "max_likelihood"])
@pytest.mark.long
def test_three_sources_read_within_a_decibel(method):
    csm, places, powers = three_sources()
    grid = Grid.plane((-0.28, 0.28), (-0.28, 0.28), HEIGHT, 0.014)
    result = getattr(gpubf, method)(csm, grid, *([] if method == "max_likelihood" else ["iv-d"]))
    found = result.integrate_jointly({index: Sector.circle(place[:2], 0.06) for index, place in enumerate(places)})
    assert np.abs(10 * np.log10([each.values.sum() for each in found.values()] / np.array(powers))).max() < 1


@pytest.mark.long
def test_error_bars_and_a_weighting_that_inverts_the_csm_apply():
    csm, places, powers = three_sources()
    result = gpubf.beamform(csm, places[:1], std=True).overall()
    assert (
        0.02 < result.std[0, 0] / result.values[0, 0] < 0.06
        and abs(result.values[0, 0] - powers[0]) < 3 * result.std[0, 0]
    )
    assert np.linalg.cond(csm.matrix).max() < 1e3


def test_the_rays_are_the_series_of_a_rotating_monopole(backend):
    """Order m of a source that turns at Ω sounds at ω + mΩ, and the turning microphone hears it at ω again."""
    frequency, speed, point = 900.0, -2500 * np.pi / 30, np.array([0.12, 0.2, 0.1])
    mics = SMALL_RING[:5] - [0, 0, 0.7]
    (r, s), total = np.linalg.norm([mics[0], point], axis=1), 0
    for n in range(45):
        for m in range(-n, n + 1):
            k = (2 * np.pi * frequency + m * speed) / moving.C
            at_mics = spherical_harmonic(n, m, np.arccos(mics[:, 2] / r), np.arctan2(mics[:, 1], mics[:, 0]))
            at_source = spherical_harmonic(n, m, np.arccos(point[2] / s), np.arctan2(point[1], point[0]))
            radial = (
                -1j
                * abs(k)
                * spherical_jn(n, abs(k) * s)
                * (spherical_jn(n, abs(k) * r) - 1j * spherical_yn(n, abs(k) * r))
            )
            total += (radial if k > 0 else radial.conjugate()) * np.conj(at_mics) * at_source
    medium = Medium(rotation=Rotation(-2500))
    assert truth.miss(gpubf.steering(mics, [point], frequency, medium=medium)[0, 0], total) < 1e-9
    csm = gpubf.CrossSpectra(np.outer(total, total.conj()), frequency, mics, medium=medium)
    assert gpubf.beamform(csm, [point], backend=backend).values.item() * (4 * np.pi) ** 2 == pytest.approx(1, rel=1e-5)


def test_the_ring_is_turned_alike_when_read_and_when_averaged_in_small_pieces(backend):
    turned = gpubf.derotate(small_recording(calibration=np.linspace(1, 2, 24), start=0.1, stop=0.2), Rotation(1500))
    again = gpubf.open_recording(pickle.loads(pickle.dumps(turned)).read(), sample_rate=RATE)
    assert (
        truth.miss(spectra(turned, backend=backend, memory="2MB").matrix, spectra(again, backend="numpy").matrix)
        < 1e-10
    )


def test_noise_stays_white():
    noise = np.random.default_rng(0).standard_normal((RATE, 24))
    csm = spectra(gpubf.derotate(small_recording(noise), Rotation(1500)), fmin=100)
    kept, removed = (gpubf.beamform(csm, [PLACE], remove_diagonal=flag).values.sum() for flag in (False, True))
    assert abs(removed) < 0.04 * kept


def test_any_shaft_dead_channels_and_a_later_start_move_nothing():
    samples, sound = small_rotor()
    tilted = Grid(np.vstack([SMALL_RING, PLACE, (0, 0, 1)])).rotated((1, 2, 0.5), 70, about=(0, 0, 0)).points
    broken, order = samples * (np.arange(24) != 5), np.random.default_rng(0).permutation(24)
    recording = small_recording(
        broken[:, order], mics=tilted[order] + 0.3, exclude=[order.tolist().index(5)], start=0.113
    )
    turned = gpubf.derotate(recording, Rotation(1500, axis=tilted[-1], about=(0.3, 0.3, 0.3)))
    assert abs(error_db(gpubf.beamform(spectra(turned), tilted[[-2]] + 0.3), sound, turned)) < 0.2


def test_responses_are_divided_out_before_the_ring_is_turned():
    samples, sound = small_rotor()
    lines, delays = np.fft.rfftfreq(len(samples), 1 / RATE), np.random.default_rng(0).uniform(-1e-4, 1e-4, 24)

    def response(frequencies):
        return np.exp(-2j * np.pi * np.outer(frequencies, delays)) * np.linspace(0.6, 1.5, 24)

    heard = np.fft.irfft(np.fft.rfft(samples, axis=0) * response(lines), axis=0)
    turned = gpubf.derotate(small_recording(heard), Rotation(1500))
    plain, mended = (gpubf.beamform(spectra(turned, response=each), [PLACE]) for each in (None, response))
    assert error_db(plain, sound, turned) < -2 and abs(error_db(mended, sound, turned)) < 0.15

    def with_any_shared_phase(frequencies):
        return response(frequencies) * np.exp(2j * np.pi * np.random.default_rng(1).random((len(frequencies), 1)))

    blocks = {"block_size": BLOCK, "fmin": 2000, "fmax": 3000, "response": with_any_shared_phase}
    followed = gpubf.beamform_moving(small_recording(heard), [PLACE], Rotation(1500), **blocks)
    assert abs(error_db(followed, sound, turned)) < 0.15


def test_the_rotation_stays_through_files_and_other_air(tmp_path):
    csm, sector = spectra(gpubf.derotate(small_recording(), Rotation(1500))), Sector.circle(PLACE[:2], 0.05)
    csm.save(tmp_path / "csm.h5")
    expected = gpubf.beamform(csm, GRID)
    expected.save(tmp_path / "map.h5")
    assert gpubf.load(tmp_path / "csm.h5").medium == csm.medium and csm.medium.rotation.rpm == 1500
    assert (
        truth.miss(gpubf.load(tmp_path / "map.h5").integrate(sector).values, expected.integrate(sector).values) < 1e-9
    )
    for result in (
        gpubf.beamform(csm, GRID, medium=Medium(343.0001)),
        gpubf.beamform(gpubf.read_csm(tmp_path / "csm.h5", medium=Medium(343.0001)), GRID),
    ):
        assert 0 < truth.miss(result.values, expected.values) < 1e-4
    for call, message in (
        (lambda: csm.save(tmp_path / "other.h5", format="benchmark"), "cannot say that these spectra turn"),
        (lambda: gpubf.beamform(csm, GRID, medium=Medium(mach=0.1)), "a flow across it.*beamform_moving"),
        (lambda: gpubf.beamform(csm, GRID, medium=Medium(rotation=Rotation(900))), "turned at 1500 rpm"),
        (lambda: gpubf.beamform(csm, [(2.3, 0, 1)]), r"point \(2.3, 0, 1\) m.*faster than sound.*within 2.18 m"),
        (lambda: gpubf.calibrate(csm, PLACE), "turned ring"),
    ):
        with pytest.raises(gpubf.InputError, match=message):
            call()


def test_a_wav_file_cannot_keep_the_rotation_and_says_so(tmp_path):
    with pytest.warns(gpubf.GpubfWarning, match="cannot say that this ring turns.*save its cross spectra"):
        gpubf.derotate(small_recording(), Rotation(1500)).save(tmp_path / "turned.wav")


def test_beyond_the_rings_limit_the_level_holds_and_a_warning_gives_the_limit_and_the_loss(backend):
    turned, most = gpubf.derotate(small_recording(), Rotation(1500)), limit(0.25, 1500) * 24 / 64
    sound, csm = small_rotor()[1], spectra(turned, fmin=2000, fmax=5600)
    assert (
        abs(error_db(gpubf.beamform(csm.select(0.9 * most, 0.99 * most), [PLACE], backend=backend), sound, turned))
        < 0.2
    )
    with pytest.warns(gpubf.GpubfWarning, match="limit on frequency.*0.25 m from the shaft.*beamform_moving") as told:
        result = gpubf.beamform(csm, [PLACE], backend=backend)
    assert (
        abs(error_db(result.select(5000), sound, turned)) < 0.3
        and abs(error_db(result.select(0, 2500), sound, turned)) < 0.3
    )
    assert figure_in(told, r"is (\d+) Hz") == pytest.approx(most, rel=0.01)
    whole = gpubf.steering(RING, [PLACE], 5600, medium=Medium(rotation=Rotation(1500)))
    orders = np.abs(np.fft.fft(whole[0, 0])) ** 2
    assert figure_in(told, r"loses (\d+)%") == pytest.approx(100 * orders[12:-11].sum() / orders.sum(), abs=1.5)


def test_a_sector_in_a_corner_beyond_the_limit_is_warned_of_by_itself():
    result = gpubf.beamform(spectra(gpubf.derotate(small_recording(), Rotation(1500)), fmin=4000, fmax=4100), GRID)
    with held_warnings() as told:
        result.integrate(Sector.circle((0.25, -0.25), 0.02))
    assert any("limit on frequency" in each for each in told)


def test_a_dead_channel_and_an_unturned_background_are_warned_of():
    with pytest.warns(gpubf.GpubfWarning, match="Channel 5: silent"):
        gpubf.derotate(small_recording(small_rotor()[0] * (np.arange(24) != 5)), Rotation(1500))
    quiet = spectra(small_recording(0.1 * np.random.default_rng(0).standard_normal((4000, 24))))
    with pytest.warns(gpubf.GpubfWarning, match="turned at 1500 rpm, but background is not turned"):
        gpubf.beamform(spectra(gpubf.derotate(small_recording(), Rotation(1500))), [PLACE], background=quiet)


@pytest.mark.parametrize("way", ["ring", "any array"])
@pytest.mark.parametrize("rpm", [-1500, 750, 4500, 25])
def test_the_usual_slips_in_the_speed_are_found_by_the_sound(way, rpm):
    with pytest.warns(gpubf.GpubfWarning, match=f"focuses far better at 1500 rpm than at {rpm}, "):
        if way == "ring":
            gpubf.derotate(small_recording(), Rotation(rpm))
        else:
            grid = Grid.plane((0.1, 0.3), (0.05, 0.25), HEIGHT, 0.025)
            gpubf.beamform_moving(small_recording(), grid, Rotation(rpm), block_size=BLOCK, fmin=3000, fmax=3200)


def test_a_louder_source_at_rest_is_not_taken_for_a_slower_rotor():
    strut = moving.recorded(
        SMALL_RING, [(moving.in_a_line((0.05, 0.1, HEIGHT), (0, 0, 0)), moving.Sound(RATE, 0.4, 10, seed=3))], 0.4, RATE
    )
    recording = small_recording(small_rotor()[0] + strut)
    with held_warnings() as told:
        gpubf.derotate(recording, Rotation(1500))
        gpubf.beamform_moving(
            recording, [PLACE, (0.05, 0.1, HEIGHT)], Rotation(1500), block_size=BLOCK, fmin=3000, fmax=3200
        )
    assert told == []


@pytest.mark.parametrize(
    "function", [gpubf.derotate, lambda recording, rotation: gpubf.listen(recording, PLACE, rotation)]
)
def test_a_loud_channel_and_a_tacho_that_dies_are_warned_of(function):
    with pytest.warns(gpubf.GpubfWarning, match="Channel 5: up to 20 dB louder"):
        function(small_recording(small_rotor()[0] * np.where(np.arange(24) == 5, 10, 1)), Rotation(1500))
    with pytest.warns(gpubf.GpubfWarning, match="pulses run only from 0 to 0.12 s, so just 30% of"):
        function(small_recording(), Rotation.from_pulses([0, 0.04, 0.08, 0.12]))


def test_a_speed_that_wanders_too_much_for_the_hub_that_was_given_is_warned_of():
    (samples, sound), pulses = small_rotor(3000, 0.15, 0.5), moving.passing_times(moving.shaft_angle(3000, 0.15), 0.5)
    far, near = (
        gpubf.derotate(small_recording(samples), Rotation.from_pulses(pulses, about=(0, 0, z))) for z in (1.7, HEIGHT)
    )
    with pytest.warns(gpubf.GpubfWarning, match=r"speed varies by 10.*hub as about=, such as \(0, 0, 0.75\)") as told:
        result = gpubf.beamform(spectra(far, fmin=2600), [PLACE])
    assert figure_in(told, r"up to ([\d.]+) dB") == pytest.approx(-error_db(result, sound, far), rel=0.35)
    assert abs(error_db(gpubf.beamform(spectra(near, fmin=2600), [PLACE]), sound, near)) < 0.2


def test_a_ring_that_is_a_little_out_of_round_is_warned_of_where_that_counts():
    bent = RING + np.outer(0.0045 * (-1) ** np.arange(64), (0, 0, 1))
    turned = gpubf.derotate(
        gpubf.open_recording(np.random.default_rng(0).standard_normal((600, 64)), mics=bent, sample_rate=RATE),
        Rotation(1500),
    )
    gpubf.beamform(spectra(turned), [PLACE])
    with pytest.warns(gpubf.GpubfWarning, match="4.5 mm rms off their circle"):
        gpubf.beamform(spectra(turned, fmin=6000, fmax=6000), [PLACE])


@pytest.mark.parametrize(
    ("options", "rotation", "message"),
    [
        (
            {"mics": gpubf.simulate.spiral(24)},
            Rotation(1500),
            r"no ring round the shaft.*channel \d+ .*beamform_moving",
        ),
        ({}, Rotation(1500, about=(0.01, 0, 0)), "10 mm off the circle.*beamform_moving"),
        ({}, Rotation(1500, axis="x"), "no ring round the shaft"),
        ({"exclude": range(6, 24)}, Rotation(1500), "too wide a gap.*beamform_moving"),
        ({"mics": None}, Rotation(1500), "needs the geometry"),
        ({}, Rotation(1500, about=(0, 0, 750)), "about lies 750 m from the ring"),
        ({}, 1500, "must be a gpubf.Rotation"),
        ({}, Rotation.from_pulses([5, 6, 7, 8]), "pulses run from 5 to 8 s, but the recording from 0 to 0.4 s"),
        ({"medium": Medium(mach=0.1)}, Rotation(1500), "a flow across it"),
    ],
)
def test_what_cannot_be_turned_is_refused(options, rotation, message):
    with pytest.raises(gpubf.InputError, match=message):
        gpubf.derotate(small_recording(**options), rotation)


class TestTacho:
    angle = staticmethod(moving.shaft_angle(1500, 0.05))

    @pytest.mark.parametrize("per_turn", [1, 6])
    def test_the_angle_is_followed_between_noisy_pulses(self, per_turn):
        signal = moving.tacho(self.angle, 1, RATE, per_turn=per_turn)
        rotation, times = (
            Rotation.from_tacho(signal, sample_rate=RATE, pulses_per_turn=per_turn),
            np.linspace(0.05, 0.95, 500),
        )
        assert np.degrees(np.abs(rotation._angle(times) + 2 * np.pi / per_turn - self.angle(times))).max() < 0.15

    @pytest.mark.parametrize("sign", [1, -1])
    def test_pulses_of_one_sample_are_found(self, sign):
        signal = sign * (np.arange(RATE) % 2560 == 7) + 0.01 * np.random.default_rng(0).standard_normal(RATE)
        assert Rotation.from_tacho(signal, sample_rate=RATE).rpm == pytest.approx(600, rel=1e-4)

    @pytest.mark.parametrize(
        ("start", "stop", "volts", "message"),
        [
            (0.39, 0.41, 0.4, r"a pulse is missing between 0\.35\d+ s and 0\.43\d+ s"),
            (0.41, 0.411, 4.9, r"a pulse is doubled between 0\.39\d+ s and 0\.4100 s"),
            (0.1, 1, 0.4, "has 2 pulse"),
        ],
    )
    def test_a_fault_is_named_by_its_time(self, start, stop, volts, message):
        signal = moving.tacho(self.angle, 1, RATE)
        signal[round(start * RATE) : round(stop * RATE)] = volts
        with pytest.raises(gpubf.InputError, match=f"The tacho in channel 0.*{message}"):
            Rotation.from_tacho(signal, sample_rate=RATE)
        if stop < 0.5:
            assert Rotation.from_tacho(signal, sample_rate=RATE, start=0.5)._known[0] == pytest.approx(0.52, abs=0.002)

    def test_pulses_that_are_all_doubled_and_a_microphone_are_refused(self):
        with pytest.raises(gpubf.InputError, match="every pulse is doubled"):
            Rotation.from_pulses(np.add.outer(np.arange(20), [0, 0.2]).ravel())
        with pytest.raises(gpubf.InputError, match=r"no steady pulses.*Check that this is the tacho's channel"):
            Rotation.from_tacho(small_rotor()[0], 3, sample_rate=RATE)
        with pytest.raises(gpubf.InputError, match=r"24 channels\. Name the tacho's"):
            Rotation.from_tacho(small_rotor()[0], sample_rate=RATE)

    def test_it_comes_from_a_recording_or_from_a_file_in_which_it_starts_early(self, tmp_path):
        signal = moving.tacho(self.angle, 0.3, 51200)
        expected = Rotation.from_tacho(signal, sample_rate=51200)._known[0]
        both = gpubf.open_recording(np.column_stack([0 * signal, signal]), sample_rate=51200)
        assert Rotation.from_tacho(both, 1)._known[0] == expected
        late = [("run", f"mic {m}", 0 * signal, {"unit_string": "Pa", "wf_start_offset": 0.01}) for m in range(2)]
        writers.tdms_channels(tmp_path / "run.tdms", [*late, ("run", "tacho", signal, {"unit_string": "V"})])
        assert Rotation.from_tacho(tmp_path / "run.tdms", 2)._known[0] == pytest.approx(expected - 0.01)


@ignoring("Broadband sound")
@pytest.mark.long
def test_the_benchmarks_rotating_source_focuses_only_at_its_own_speed(data):
    recording = gpubf.open_recording(data / "benchmark-format/b11aTimeSeries.h5")
    grid, place = Grid.box((-0.3, 0.3), (-0.3, 0.3), 0.5, 0.025), (0, 0.25, 0.5)
    gains = 1 / np.linalg.norm(recording.mics - place, axis=1) ** 2
    heard = recording.read()[130:].var(axis=0).sum() / gains.sum()  # at 1 m, if all of it came from there
    maps = {rpm: gpubf.beamform_moving(recording, grid, Rotation(rpm), block_size=256) for rpm in (-1500, 0, 1500)}
    shares = {rpm: gpubf.listen(recording, place, Rotation(rpm)).read().var() / heard for rpm in maps}
    assert maps[-1500].peak().point == pytest.approx(place) and shares[-1500] > 0.9
    for rpm in (0, 1500):
        assert maps[rpm].values.sum(axis=0).max() < 0.2 * maps[-1500].peak().value and shares[rpm] < 0.3
