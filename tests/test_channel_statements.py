"""What TDMS, UFF and sound files state of each channel counts, for the channels in use."""

import struct

import numpy as np
import pytest
import scipy.io
import soundfile
from nptdms import ChannelObject, GroupObject, RootObject, TdmsWriter

import gpubf
from gpubf import GpubfWarning, InputError, open_recording
from tests import truth, writers
from tests.writers import uff_record, uff_sets

RATE = 51200
X = np.random.default_rng(0).uniform(-1, 1, (600, 16))
TIMES = np.arange(600) / RATE
MICS = gpubf.simulate.spiral(16)
NOON = np.datetime64("2024-05-01T12:00:00", "us")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.dat"


def module(group, columns, **properties):
    return [(group, f"ai{m}", X[:, m], properties) for m in columns]


def same(recording, expected, tolerance=1e-10):
    values = recording.read()
    return values.shape == expected.shape and truth.miss(values, expected) < tolerance


class TestStartTimes:
    @pytest.mark.parametrize(
        ("early", "late"),
        [
            ({}, {"wf_start_offset": 8 / RATE}),
            ({"wf_start_offset": -8 / RATE}, {}),
            ({"wf_start_time": NOON}, {"wf_start_time": NOON + np.timedelta64(156, "us")}),
            (
                {"wf_start_time": NOON},
                {"wf_start_time": np.datetime64("1904-01-01", "us"), "wf_start_offset": 8 / RATE},
            ),
            ({}, {"wf_start_offset": 8000 / RATE, "wf_increment": 1000 / RATE, "wf_xunit_string": "ms"}),
        ],
    )
    def test_tdms_channels_are_aligned(self, early, late, path):
        channels = [("g", f"m{m}", X[8:, m], late) if m % 2 else ("g", f"m{m}", X[:-8, m], early) for m in range(4)]
        writers.tdms_channels(path, channels)
        assert same(open_recording(path), X[8:-8, :4])
        assert same(open_recording(path, start=100 / RATE, stop=400 / RATE), X[108:408, :4])
        assert same(open_recording(path, exclude=[1, 3]), X[:-8, [0, 2]])

    @pytest.mark.parametrize("binary", [0, 1])
    def test_uff_records_are_aligned(self, binary, path):
        uff_sets(path, [uff_record(X[3 * m :, m], TIMES[3 * m :], binary=binary) for m in range(3)])
        assert same(open_recording(path), X[6:, :3])

    def test_a_part_of_a_sample_is_taken_out_of_the_phase(self, path):
        starts = np.array([0, 0.3, 2.6]) / RATE
        tones = [np.cos(2 * np.pi * 12800 * (TIMES + start)) for start in starts]
        writers.tdms_channels(path, [("g", f"m{m}", tones[m], {"wf_start_offset": starts[m]}) for m in range(3)])
        csm = gpubf.cross_spectra(recording := open_recording(path), block_size=64, fmin=12800, fmax=12800)
        assert np.allclose(csm.matrix, csm.matrix[0, 0, 0])
        with pytest.warns(GpubfWarning, match="µs apart"):
            recording.read()

    def test_stamps_of_separate_clocks_are_doubted(self, path):
        writers.tdms_channels(
            path,
            module("g", [0], wf_start_time=NOON) + module("g", [1], wf_start_time=NOON + np.timedelta64(1005, "us")),
        )
        with pytest.warns(GpubfWarning, match="separate clocks"):
            assert len(open_recording(path)) == 600 - 51

    def test_channels_of_two_runs_are_refused(self, path):
        writers.tdms_channels(path, module("a", [0]) + module("b", [1], wf_start_offset=60.0))
        with pytest.raises(InputError, match="60 s apart"):
            open_recording(path, mics=MICS[:2])

    def test_a_channel_that_ends_early_is_named(self, path):
        uff_sets(path, [uff_record(X[:, 0], TIMES), uff_record(X[:500, 1], TIMES[:500])])
        with pytest.warns(GpubfWarning, match="500 in channel 1"):
            assert same(open_recording(path), X[:500, :2])


class TestUnits:
    def write(self, path, units, sizes):
        channels = [("g", f"m{m}", X[:, m] / sizes[m], {"unit_string": unit}) for m, unit in enumerate(units)]
        writers.tdms_channels(path, channels)

    def test_each_pressure_unit_is_converted(self, path):
        sizes = {"Pa": 1, "mPa": 1e-3, "MPa": 1e6, "µPa": 1e-6, "hPa": 100, "KPA": 1e3, "mbar": 100, "bar": 1e5}
        sizes |= {"psi": 6894.757293168, "N/m²": 1, "N/mm^2": 1e6, "Pascals": 1}
        self.write(path, list(sizes), list(sizes.values()))
        assert same(open_recording(path), X[:, :12])

    @pytest.mark.parametrize("unit", ["V", "mpa", "EU"])
    def test_other_units_are_named_only_when_in_use(self, unit, path):
        self.write(path, ["Pa", unit, "kPa"], [1, 20, 1000])
        with pytest.warns(GpubfWarning, match=rf"'{unit}' in channel 1 \('g/m1'\), so.*calibration"):
            open_recording(path)
        assert same(open_recording(path, exclude=[1]), X[:, [0, 2]])
        assert same(open_recording(path, calibration=[1, 20, 1000]), X[:, :3])

    @pytest.mark.parametrize(
        ("units", "calibration", "message"),
        [
            (["Pa", "V"], 20, r"channel 0.*\+26 dB"),
            (["kPa", "kPa"], [1.1, 0.9], "-61 dB"),
            (["Pa", "Pa"], 100, r"\+40 dB"),
            (["Pa", "V"], 1, "treats them alike"),
            (["V", "mV"], [20, 21], "treats them alike"),
            (["kPa", ""], None, "without one are taken as Pa"),
        ],
    )
    def test_a_calibration_against_the_stated_units_is_doubted(self, units, calibration, message, path):
        self.write(path, units, [1, 1])
        with pytest.warns(GpubfWarning, match=message):
            open_recording(path, calibration=calibration)

    def test_a_calibration_replaces_the_conversion(self, path):
        self.write(path, ["mPa", "mPa", "V", "mV"], [1e-3, 1e-3, 20, 0.02])
        assert same(open_recording(path, calibration=[1e-3, 1e-3, 20, 0.02]), X[:, :4])

    def test_a_unit_in_a_channels_name(self, path):
        writers.tdms_channels(path, [("g", f"mic {m} [mPa]", 1000 * X[:, m], {}) for m in range(2)])
        assert same(open_recording(path), X[:, :2])

    def test_a_tdms_scale_is_applied_or_named(self, path):
        linear = {"NI_Scale[0]_Scale_Type": "Linear", "NI_Scale[0]_Linear_Slope": 3.0, "unit_string": "Pa"}
        linear["NI_Scale[0]_Linear_Y_Intercept"] = 0.0
        writers.tdms_channels(
            path, module("g", [0, 1], **linear) + module("g", [2], **{"NI_Scale[0]_Scale_Type": "Odd"})
        )
        assert same(open_recording(path, exclude=[2]), 3 * X[:, :2])
        with pytest.warns(GpubfWarning, match="channel 2.*cannot apply the scale 'Odd'"):
            open_recording(path)

    MILLIMETRES = {"type": 164, "units_code": 5, "length": 1e3, "force": 1e3, "temp": 1.0, "temp_offset": 273.15}  # noqa: RUF012

    @pytest.mark.parametrize(
        "fields",
        [
            {"ordinate_axis_units_lab": "NONE"},
            {"ordinate_axis_units_lab": "mN/mm²"},
            {"ordinate_axis_units_lab": "", "ordinate_axis_lab": "Pressure [kPa]"},
            {
                "ordinate_axis_units_lab": "",
                "ordinate_spec_data_type": 1,
                "ordinate_len_unit_exp": -2,
                "ordinate_force_unit_exp": 1,
            },
        ],
    )
    def test_a_uff_system_of_units(self, fields, path):
        uff_sets(path, [dict(self.MILLIMETRES), *(uff_record(X[:, m] / 1000, TIMES, **fields) for m in range(2))])
        assert same(open_recording(path), X[:, :2]) and same(open_recording(path, calibration=1000), X[:, :2])

    def test_a_uff_label_against_the_system_of_units(self, path):
        uff_sets(path, [dict(self.MILLIMETRES), uff_record(X[:, 0], TIMES)])
        with pytest.warns(GpubfWarning, match="164.*calibration=1000"):
            assert same(open_recording(path), X[:, :1])

    @pytest.mark.parametrize(("unit", "per_second"), [("ms", 1e3), ("µs", 1e6), ("sec", 1)])
    def test_a_uff_time_unit(self, unit, per_second, path):
        uff_sets(path, [uff_record(X[:, 0], per_second * TIMES, abscissa_axis_units_lab=unit)])
        assert open_recording(path).sample_rate == RATE

    def test_an_axis_that_is_no_time(self, path):
        uff_sets(path, [uff_record(X[:, 0], TIMES, abscissa_axis_units_lab="rev")])
        with pytest.warns(GpubfWarning, match="'rev'.*sample_rate="):
            open_recording(path)
        assert open_recording(path, sample_rate=100).sample_rate == 100


def test_the_air_in_a_tdms_files_properties(path):
    with TdmsWriter(path) as writer:
        objects = [RootObject({"Temperature [°C]": 30.0, "Mach": 0.3}), GroupObject("b", {"Mach": 0.1})]
        channels = [ChannelObject(group, "mic", X[:, 0].copy(), {"wf_increment": 1.0}) for group in "ab"]
        writer.write_segment([*objects, GroupObject("tunnel", {"Static pressure": "2 bar"}), *channels])
    for name, mach in (("a", 0.3), ("b", 0.1)):
        assert open_recording(path, variable=name).medium == gpubf.Medium(mach=mach, temperature=303.15, pressure=2e5)


class TestNumbers:
    TACHO = ("a", "tacho", X[::10, 15], {"wf_increment": 10 / RATE, "unit_string": "rpm"})

    def test_numbers_within_the_largest_module_keep_their_meaning(self, path):
        writers.tdms_channels(path, module("a", range(4)) + module("b", range(4, 16)))
        with pytest.warns(GpubfWarning, match="0, 1, .* are the file's channels 4, 5"):
            assert same(open_recording(path, channels=range(8)), X[:, 4:12])
        with pytest.warns(GpubfWarning, match="4 more .* left out"):
            assert same(open_recording(path), X[:, 4:])
        assert same(open_recording(path, channels=range(8), variable="b"), X[:, 4:12])
        assert same(open_recording(path, mics=MICS[:12]), X[:, 4:])

    def test_other_numbers_count_over_the_whole_file(self, path):
        writers.tdms_channels(path, module("a", range(4)) + module("b", range(4, 16)))
        assert same(open_recording(path, channels=range(2, 14)), X[:, 2:14])
        assert same(open_recording(path, channels=range(8), calibration=np.ones(16)), X[:, :8])

    @pytest.mark.parametrize("kind", ["TDMS", "UFF"])
    def test_a_slower_tacho_among_the_microphones(self, kind, path):
        if kind == "TDMS":
            writers.tdms_channels(path, [*module("a", [0, 1]), self.TACHO, *module("a", [2, 3])])
        else:
            records = [uff_record(X[:, m], TIMES) for m in range(4)]
            uff_sets(
                path, [*records[:2], uff_record(X[::10, 15], TIMES[::10], ordinate_axis_units_lab="rpm"), *records[2:]]
            )
        assert same(open_recording(path, channels=[0, 1, 3, 4]), X[:, :4])
        assert same(open_recording(path, mics=MICS[:4]), X[:, :4])
        assert same(open_recording(path, mics=MICS[:4], exclude=[4]), X[:, :3])
        assert same(open_recording(path, mics=MICS[:5], exclude=[2]), X[:, :4])
        with pytest.raises(InputError, match=r"different rates.*5120.0 in channel 2"):
            open_recording(path, mics=MICS[:5])

    @pytest.mark.parametrize("other", [TACHO, ("c", "trigger", X[:, 15], {"unit_string": "V"})])
    def test_like_groups_join_to_match_the_geometry(self, other, path):
        writers.tdms_channels(path, [*module("a", range(3)), *module("b", range(3, 8)), other])
        assert same(open_recording(path, mics=MICS[:8]), X[:, :8])

    def test_two_runs_need_a_name(self, path):
        writers.tdms_channels(path, module("first", range(4)) + module("second", range(4, 8)))
        for name, message in ((None, "several sets.*variable="), ("third", "no sets.*'second'")):
            with pytest.raises(InputError, match=message):
                open_recording(path, mics=MICS[:4], variable=name)
        assert same(open_recording(path, variable="second"), X[:, 4:8])


class TestOrder:
    RESPONSE = np.array([1, 2j, 3, 4j])

    def spectra(self, response, **arguments):
        recording = open_recording(X[:, :4], sample_rate=RATE, **arguments)
        return gpubf.cross_spectra(recording, block_size=64, response=response).matrix

    def test_exclude_does_not_change_a_responses_order(self):
        expected = gpubf.cross_spectra(
            open_recording(X[:, 3::-1], sample_rate=RATE, exclude=[2]), block_size=64, response=self.RESPONSE
        )
        with pytest.warns(GpubfWarning, match="response could be in either order"):
            assert np.allclose(self.spectra(self.RESPONSE, channels=[3, 2, 1, 0], exclude=[1]), expected.matrix)

    def test_a_response_may_list_the_microphones_the_file_or_those_in_use(self):
        forms = (self.RESPONSE[[3, 0, 1]], self.RESPONSE, self.RESPONSE[[3, 1]], [4j, np.nan, 2j])
        first, *others = (self.spectra(form, channels=[3, 0, 1], exclude=[0]) for form in forms)
        assert all(np.array_equal(first, other) for other in others)

    def test_a_calibration_of_reordered_channels_is_doubted(self):
        with pytest.warns(GpubfWarning, match="calibration could be in either order"):
            recording = open_recording(X[:, :3], sample_rate=RATE, channels=[2, 0, 1], calibration=[1, 2, 3])
        assert same(recording, X[:, [2, 0, 1]] * [1, 2, 3])
        assert same(
            open_recording(X[:, :3], sample_rate=RATE, channels=[2, 0], calibration=[1, 2, 3]), X[:, [2, 0]] * [3, 1]
        )


class TestLengths:
    def wav(self, path, size, subtype="PCM_24", kind="WAV"):
        """Write a file whose header states `size` bytes of samples. Return the samples, and where they start."""
        soundfile.write(path, X[:, :3], RATE, subtype, format=kind)
        expected, data = soundfile.read(path)[0], bytearray(path.read_bytes())
        start = data.index(b"data") + 8
        if kind == "RF64":
            data[28:36] = struct.pack("<Q", size)
        else:
            data[4:8], data[start - 4 : start] = struct.pack("<I", min(size + 36, 2**32 - 1)), struct.pack("<I", size)
        path.write_bytes(data)
        return expected, start

    @pytest.mark.parametrize(
        ("size", "subtype", "kind"),
        [(2**32 - 1, "PCM_24", "WAVEX"), (0, "FLOAT", "WAV"), (0x7FFFEFFC, "PCM_16", "WAV"), (0, "PCM_24", "RF64")],
    )
    def test_a_piped_wav_gives_all_samples(self, size, subtype, kind, path):
        expected, _ = self.wav(path, size, subtype, kind)
        assert same(open_recording(path, calibration=1), expected)

    def test_a_wav_whose_length_wrapped(self, path):
        frames = 2**32 // 9 + 600
        expected, start = self.wav(path, 9 * frames - 2**32)
        with path.open("r+b") as file:  # sparse
            file.seek(start)
            samples = file.read(9 * 600)
            file.seek(start + 9 * (frames - 600))
            file.write(samples + b"LIST\x04\0\0\0INFO")
        assert len(open_recording(path, calibration=1)) == frames
        assert same(open_recording(path, calibration=1, start=(frames - 600) / RATE), expected)
        path.unlink()

    def test_a_header_that_was_left_behind(self, path):
        self.wav(path, 900)
        with pytest.warns(GpubfWarning, match="4,500 bytes after"):
            assert len(open_recording(path, calibration=1)) == 100

    def test_a_tdms_segment_of_unknown_length(self, path):
        writers.tdms_channels(path, module("g", range(3)))
        data = bytearray(path.read_bytes())
        last = data.rindex(b"TDSm")
        data[last + 12 : last + 20] = b"\xff" * 8
        path.write_bytes(data)
        assert same(open_recording(path), X[:, :3])
        path.write_bytes(data[:-80])
        with pytest.warns(GpubfWarning, match="590 in channel 2"):
            assert same(open_recording(path), X[:590, :3])


class TestMoreFormats:
    @pytest.mark.parametrize("kind", ["FLAC", "W64", "AIFF", "CAF", "AU", "NIST", "PAF", "PVF", "AVR", "VOC", "IRCAM"])
    def test_lossless_sound_files(self, kind, path):
        counts = (X[:, :2] * 30000).astype(np.int16)
        soundfile.write(path, counts, 50000, "PCM_16", format=kind)
        recording = open_recording(path, calibration=2**15, start=0.002)
        assert recording.sample_rate == 50000 and np.array_equal(recording.read(), counts[100:])

    @pytest.mark.parametrize("kind", ["FLAC", "W64", "AIFF", "CAF", "AU"])
    def test_a_truncated_sound_file(self, kind, path):
        soundfile.write(path, np.tile(X[:, :2], (20, 1)), RATE, "PCM_24", format=kind)
        path.write_bytes(path.read_bytes()[:-3000])
        with pytest.raises(InputError, match="truncated"):
            open_recording(path, calibration=1).read()

    def test_a_lossy_coding_is_named(self, path):
        soundfile.write(path, X[:, :2], RATE, "ULAW", format="WAV")
        with pytest.warns(GpubfWarning, match="lossy"):
            open_recording(path, calibration=1)

    def test_mat_version_4(self, path):
        scipy.io.savemat(path, {"p": X, "Fs": RATE, "mics": 1 * MICS, "unit": "hPa"}, appendmat=False, format="4")
        recording = open_recording(path)
        assert recording.sample_rate == RATE and same(recording, 100 * X)
        assert np.array_equal(recording.mics, MICS) and np.array_equal(gpubf.read_mics(path), MICS)
        path.write_bytes(path.read_bytes()[:5000])
        with pytest.raises(InputError, match="truncated"):
            open_recording(path)

    @pytest.mark.parametrize("double", [True, False])
    @pytest.mark.parametrize("even", [0, 1])
    @pytest.mark.parametrize("binary", [0, 1])
    def test_uff_as_pyuff_writes_it(self, binary, even, double, path):
        layout = {"binary": binary, "abscissa_spacing": even}
        response = uff_record(X[:12, 0] + 1j, np.arange(12.0), func_type=4, ord_data_type=5, **layout)
        records = [uff_record(X[:599, m], TIMES[:599], ord_data_type=2, **layout) for m in range(3)]
        uff_sets(path, [response, *records], force_double=double)
        recording = open_recording(path, start=7 / RATE)
        assert recording.sample_rate == RATE and same(recording, X[7:599, :3], 1e-5)

    def test_uneven_times_are_refused_only_when_in_use(self, path):
        gap = TIMES + (TIMES[300] < TIMES) / RATE
        uff_sets(path, [uff_record(X[:, m], times, abscissa_spacing=0) for m, times in enumerate((TIMES, gap))])
        assert same(open_recording(path, exclude=[1]), X[:, :1])
        with pytest.raises(InputError, match="channel 1: its times are not evenly spaced"):
            open_recording(path)
