"""In HDF5, MAT and NumPy files, what is stated of the chosen array counts, and nothing that is another's."""

import h5py
import numpy as np
import pytest
import scipy.io

import gpubf
from gpubf import GpubfWarning, InputError, Medium, open_recording, read_csm
from gpubf._io.files import kind_of
from gpubf._io.steering_files import read_steering
from gpubf._io.variables import Variables
from tests import truth
from tests.scenes import scene
from tests.writers import ARRAY_KINDS

X = np.random.default_rng(0).uniform(-1, 1, (600, 5))
CSM = scene(5, frequencies=[1000, 1050, 1100]).csm
C, LINES, MICS = CSM.matrix, CSM.frequencies, CSM.mics
every_kind = pytest.mark.parametrize("kind", ARRAY_KINDS)


class TestRate:
    @pytest.mark.parametrize(
        "items",
        [
            {"a_tacho": X[::10, 0], "a_tacho@sample_freq": 100, "data@fs": 8000},
            {"tacho": X[:9, 0], "tacho@sample_freq": 100, "@fs": 8000},
            {"aux/rpm": X[::10, 0], "aux/sample_rate": 100, "setup/fs": 8000},
            {"@sample_freq": 100, "data@fs": 8000},
            {"time": X[:, 0], "time@fs": 8000},
            {"fs_kHz": 8.0},
            {"fs": 8.0, "fs@units": "kHz"},
            {"data@SampleRate": "8 kHz", "@fs": 100},
            {"data@dt": 1 / 8000},
            {"fs": np.full(5, 8000), "sr": 0.2},
            {"fs": 100, "data_fs": 8000},
        ],
    )
    def test_the_arrays_own_is_found(self, items, write):
        assert open_recording(write({"data": X, **items})).sample_rate == 8000

    @every_kind
    def test_each_run_has_its_own(self, kind, write):
        runs = {"a/p": X, "a/fs": 100.0, "a/mics": 2 * MICS, "a/c": 330.0, "a/mach": 0.2, "a/unit": "kPa"}
        path = write({**runs, "b/p": X[:400], "b/info/fs": 8000.0, "b/mics": MICS, "c": 345.0}, kind)
        first, second = (open_recording(path, variable=name) for name in ("a.p", "b/p"))
        assert (first.sample_rate, first.medium) == (100, Medium(330, 0.2)) and np.allclose(first.read(), 1000 * X)
        assert (second.sample_rate, second.medium) == (8000, Medium(345)) and np.allclose(second.read(), X[:400])
        assert np.array_equal(first.mics, 2 * MICS) and np.array_equal(second.mics, MICS)

    def test_runs_that_are_told_apart_by_number(self, write):
        path = write({"p1": X, "p2": X, "fs": 100, "fs2": 8000}, "npz")
        assert [open_recording(path, variable=name).sample_rate for name in ("p1", "p2")] == [100, 8000]
        path = write({"csm_on": C, "csm_off": C, "f": LINES, "mach_on": 0.2, "mach_off": 0.0}, "MAT")
        assert [read_csm(path, variable=name).medium.mach[0] for name in ("csm_on", "csm_off")] == [0.2, 0]

    @pytest.mark.parametrize(
        ("items", "message"),
        [
            ({"fs": 100, "sample_rate": 200}, "ambiguous about the sample rate"),
            ({"a/fs": 100, "b/fs": 200}, "ambiguous about the sample rate"),
            ({"tacho": X[::10, 0], "tacho@fs": 100}, "does not state its sample rate"),
        ],
    )
    def test_a_conflict_is_refused_unless_it_is_settled(self, items, message, write):
        with pytest.raises(InputError, match=message):
            open_recording(path := write({"data": X, **items}))
        assert open_recording(path, sample_rate=8000).sample_rate == 8000

    def test_a_files_only_rate_is_borrowed_with_a_warning(self, write):
        with pytest.warns(GpubfWarning, match="a/fs = 8000 is used"):
            assert open_recording(write({"a/p": X, "a/fs": 8000, "b/p": X}), variable="b/p").sample_rate == 8000

    def test_an_unknown_unit_is_named(self, write):
        with pytest.warns(GpubfWarning, match="per rev"):
            assert open_recording(write({"p": X, "fs": 360, "fs_unit": "per rev"})).sample_rate == 360


class TestUnits:
    @every_kind
    @pytest.mark.parametrize(
        "items", [{"p": X, "p_unit": "mPa"}, {"p": X, "Units": "mPa"}, {"p_mPa": X}, {"p": X, "units/p": "mPa"}]
    )
    def test_the_samples_unit(self, items, kind, write):
        assert np.allclose(open_recording(write({**items, "fs": 1.0}, kind)).read(), X / 1000)

    @pytest.mark.parametrize("kind", ["HDF5", "MAT", "npz"])
    def test_a_unit_for_each_channel(self, kind, write):
        units = np.array(["Pa", "kPa", "V", "Pa", "Pa"], {"HDF5": "S", "MAT": object, "npz": str}[kind])
        path = write({"p": X, "fs": 1, "units": units}, kind)
        assert np.allclose(open_recording(path, exclude=[2]).read(), X[:, [0, 1, 3, 4]] * [1, 1000, 1, 1])
        with pytest.warns(GpubfWarning, match="'V' in channel 2"):
            open_recording(path)

    def test_a_cell_of_units_in_mat_version_7_3(self, write):
        path = write({"p": X[:, :2], "fs": 1.0, "#refs#/a": "kPa", "#refs#/b": "Pa"}, "MAT v7.3")
        with h5py.File(path, "r+") as file:
            cells = [[file["#refs#/a"].ref], [file["#refs#/b"].ref]]
            file.create_dataset("units", data=cells, dtype=h5py.ref_dtype).attrs["MATLAB_class"] = np.bytes_("cell")
        assert np.allclose(open_recording(path).read(), X[:, :2] * [1000, 1])

    def test_other_arrays_units_do_not_count(self, write):
        items = {"p": X, "fs": 1, "tacho": X[:, 0], "tacho@units": "V", "units": "m", "cp": 350.0, "mics": MICS}
        recording = open_recording(write(items))
        assert np.array_equal(recording.read(), X) and recording.medium is None

    def test_a_scale(self, write):
        counts = (X * 1000).astype(np.int16)
        for items in ({"p@scale_factor": 0.5, "p@units": "mPa"}, {"scale": np.full(5, 5e-4)}):
            path = write({"p": counts, "fs": 1, **items})
            assert np.allclose(open_recording(path).read(), counts * 5e-4)
            assert np.allclose(open_recording(path, calibration=5e-4).read(), counts * 5e-4)
        with pytest.warns(GpubfWarning, match="scale of 0.5"):
            open_recording(write({"p": counts, "fs": 1, "p@scale": 0.5, "p@unit": "V"}), calibration=20)

    @pytest.mark.parametrize("name", ["scale", "sensitivity", "gain", "t0", "add_offset"])
    def test_what_is_not_applied_is_named(self, name, write):
        usual = float(name not in ("t0", "add_offset"))
        path = write({"p": X, "fs": 1, name: [usual, usual, 3, usual, usual]})
        with pytest.warns(GpubfWarning, match=f"channel 2: .*{name}"):
            assert np.array_equal(open_recording(path).read(), X)
        assert len(open_recording(path, exclude=[2]).channels) == 4

    @pytest.mark.parametrize("key", ["units", "length_unit"])
    @pytest.mark.parametrize(("unit", "metres"), [("yd", 0.9144), ("Zoll", 0.0254), ("microns", 1e-6), ("dm", 0.1)])
    def test_a_geometry_beside_samples_takes_any_unit_that_a_table_does(self, unit, metres, key, write):
        for geometry in ({"mics": MICS / metres, key: unit}, {f"mics_{unit}": MICS / metres}):
            assert np.allclose(open_recording(write({"p": X, "fs": 1, **geometry})).mics, MICS)

    @pytest.mark.parametrize("name", ["f", "frequency", "frequencies"])
    def test_the_unit_of_the_lines_counts_whatever_they_are_called(self, name, write):
        assert np.allclose(read_csm(write({"csm": C, name: LINES / 1000, "freq_unit": "kHz"})).frequencies, LINES)

    @pytest.mark.parametrize("key", ["units", "channel_units"])
    def test_the_channels_units_count_though_the_first_is_no_microphone(self, key, write):
        path = write({"p": X, "fs": 1, key: ["m/s", *["kPa"] * 4]}, "npz")
        assert np.allclose(open_recording(path, exclude=[0]).read(), 1000 * X[:, 1:])

    def test_a_unit_whose_key_names_its_array_is_never_passed_over(self, write):
        with pytest.raises(InputError, match="'px' is not a known unit"):
            open_recording(write({"p": X, "fs": 1, "mics": MICS, "length_unit": "px"}))
        with pytest.warns(GpubfWarning, match="'m/s' .* not in Pa"):
            open_recording(write({"p": X, "fs": 1, "signal_unit": "m/s"}))
        with pytest.warns(GpubfWarning, match="'rpm', which is taken as Hz"):
            read_csm(write({"csm": C, "f": LINES, "frequency_unit": "rpm"}))

    def test_a_geometry_named_with_its_unit(self, write):
        assert np.allclose(open_recording(write({"p": X, "fs": 1, "mics_mm": 1000 * MICS})).mics, MICS)

    @every_kind
    @pytest.mark.parametrize(
        ("items", "name", "unit"),
        [
            ({"mics": MICS, "mics_unit": "ft"}, "mics", "ft"),
            ({"a/mics": MICS, "units": "mm", "p": X}, "a/mics", "mm"),
            ({"mics": MICS, "units": "Pa", "p": X}, "mics", None),
            ({"mics": MICS, "units": "cubits"}, "mics", "cubits"),
            ({"x": X[:, 0], "y": X[:, 1], "length_unit": "in"}, "y", "in"),
            ({"f": LINES, "response": X[:3, :3], "units": "kHz"}, "f", "kHz"),
            ({"f": LINES, "response": X[:3, :3], "units": "dB"}, "response", "dB"),
            ({"calib": X[:, 0], "unit": "mV/Pa"}, "calib", "mV/Pa"),
            ({"calib": X[:, 0], "mics": MICS, "unit": "mm"}, "calib", None),
        ],
    )
    def test_the_unit_of_a_table(self, items, name, unit, kind, write):
        variables = Variables(path := write(items, kind), kind_of(path))
        assert variables.unit_of(*variables.called(name)) == unit


def test_steering_vectors_come_with_their_own_lines(write):
    vectors = C[:, :4]
    items = {"a/steering": vectors, "a/f_kHz": LINES / 1000, "b/steering": 2 * vectors, "b/frequencies": 2 * LINES}
    with pytest.warns(GpubfWarning, match="a/steering, which is used"):
        assert np.array_equal(read_steering(write(items, "npz"), LINES[1:]), vectors[1:])


class TestAir:
    @pytest.mark.parametrize(
        ("items", "medium"),
        [
            ({"temperature_degC": 30, "pressure_bar": 3, "humidity": 40}, Medium(temperature=303.15, pressure=3e5)),
            ({"c": 349.0, "temperature": 30}, Medium(349, temperature=303.15)),
            ({"temperature": 86, "temperature@unit": "°F"}, Medium(temperature=303.15)),
            ({"p@Mach": [0, 0.1, 0], "c": 0.3, "c0": 340}, Medium(340, (0, 0.1, 0))),
            ({"staticPressurePa": 0, "staticTemperatureK": np.nan}, None),
        ],
    )
    def test_it_is_used(self, items, medium, write):
        assert open_recording(write({"p": X, "fs": 1, **items})).medium == medium

    @pytest.mark.parametrize(
        "items",
        [{"c": 150}, {"temperature": 20}, {"pressure": 1013}, {"mach": X[:, 0]}, {"c": 330, "c0": 340}, {"U_inf": 50}],
    )
    def test_or_else_it_is_named(self, items, write):
        with pytest.warns(GpubfWarning, match=f"states {next(iter(items))}.*medium="):
            assert open_recording(path := write({"p": X, "fs": 1, **items})).medium is None
        assert open_recording(path, medium=Medium(340)).medium == Medium(340)

    def test_the_benchmark_format_holds_it_in_datasets_too(self, tmp_path):
        air = Medium(350, (0.1, 0.05, 0), temperature=300, humidity=40, pressure=3e5)
        gpubf.CrossSpectra(C, LINES, MICS, medium=air).save(path := tmp_path / "csm.h5", format="benchmark")
        state = {
            "speedOfSoundMPerS": 350,
            "staticTemperatureK": 300,
            "staticPressurePa": 3e5,
            "relativeHumidityPct": 40,
        }
        with h5py.File(path) as file:
            assert dict(file["MeasurementData"].attrs) == state
            datasets = {name: each[:].tolist() for name, each in file["MeasurementData"].items()}
        assert datasets == {"machNumber": [[0.1, 0.05, 0]], **{name: [value] for name, value in state.items()}}
        assert read_csm(path).medium == Medium(350, air.mach, temperature=300, pressure=3e5)

    @pytest.mark.parametrize("flow", ["open jet", "Kevlar", "Open-Jet"])
    def test_a_shear_layer_is_asked_for(self, flow, write):
        items = {"csm": C, "f": LINES, "Test@flowType\t": flow}
        with pytest.warns(GpubfWarning, match=f"{flow}.*Mach 0.2.*shear-layer"):
            assert read_csm(path := write({**items, "mach": 0.2})).medium == Medium(343, 0.2)
        assert read_csm(path, medium=Medium(340)).medium == Medium(340)
        assert read_csm(write({**items, "mach": 0.0})).medium == Medium()

    @pytest.mark.parametrize(
        ("name", "calibration_settles"), [("frfImaginary", False), ("frfReal", True), ("microphoneWeights", True)]
    )
    def test_a_response_or_weights_are_named(self, name, calibration_settles, write):
        build = {"frfReal": np.ones((5, 64)), "frfImaginary": np.zeros((5, 64)), "microphoneWeights": np.ones((5, 1))}
        build[name][3] = 0.5
        items = {"Data/microphoneDataPa": X, "Data@sampleRateHz": 1, **{f"CsmBuild/{key}": build[key] for key in build}}
        with pytest.warns(GpubfWarning, match=f"channel 3: .*{name}"):
            open_recording(path := write(items))
        assert np.array_equal(open_recording(path, exclude=[3]).read(), X[:, [0, 1, 2, 4]])
        if calibration_settles:
            assert np.array_equal(open_recording(path, calibration=20).read(), 20 * X)


class TestCsms:
    @every_kind
    @pytest.mark.parametrize(
        ("real", "imaginary"),
        [("csmReal", "csmImag"), ("CSM_re", "CSM_im"), ("real_G", "imag_G"), ("csm/real", "csm/imaginary")],
    )
    def test_halves_are_joined(self, real, imaginary, kind, write):
        for stored in (C, np.moveaxis(C, 0, 2)):
            pseudo = {"pseudoReal": CSM.pseudo.real, "pseudoImag": CSM.pseudo.imag}
            path = write({real: stored.real, imaginary: stored.imag, "freq": LINES, **pseudo}, kind)
            for name in (None, real, imaginary):
                read = read_csm(path, variable=name)
                assert truth.miss(read.matrix, C) < 1e-14 and truth.miss(read.pseudo, CSM.pseudo) < 1e-14

    def test_halves_beside_the_whole(self, write):
        path = write({"csm": C, "csm_real": C.real, "csm_imag": C.imag, "f": LINES}, "MAT")
        assert all(truth.miss(read_csm(path, variable=name).matrix, C) < 1e-14 for name in (None, "csm_real"))

    def test_one_half_alone(self, write):
        with pytest.raises(InputError, match="one half"):
            read_csm(write({"csmReal": C.real, "f": LINES}))
        with pytest.warns(GpubfWarning, match="one half"):
            read_csm(write({"G_re": C.real, "f": LINES}, "MAT"))

    @every_kind
    def test_each_run_has_its_own_statements(self, kind, write):
        first = {
            "csm": C / 50,
            "csm_unit": "Pa²/Hz",
            "f": LINES,
            "c": 330.0,
            "n_blocks": 10.0,
            "pseudo": CSM.pseudo / 50,
        }
        second = {
            "csmReal": C.real / 1e6,
            "csmImag": C.imag / 1e6,
            "units": "kPa^2",
            "freq_kHz": LINES / 500,
            "c": 350.0,
        }
        items = {f"{run}/{key}": value for run, own in (("a", first), ("b", second)) for key, value in own.items()}
        path = write({**items, "mics": MICS}, kind)
        a, b = (read_csm(path, variable=name) for name in ("a/csm", "b/csmReal"))
        assert truth.miss(a.matrix, C) < 1e-14 and truth.miss(b.matrix, C) < 1e-14
        assert truth.miss(a.pseudo, CSM.pseudo) < 1e-14 and b.pseudo is None
        assert np.allclose(a.frequencies, LINES) and np.allclose(b.frequencies, 2 * LINES)
        assert (a.medium.c, a.n_blocks, b.medium.c, b.n_blocks) == (330, 10, 350, None)
        assert np.array_equal(b.mics, MICS)
        with pytest.raises(InputError, match="several arrays"):
            read_csm(path)

    @pytest.mark.parametrize(
        ("items", "message"),
        [
            ({"a/mach": 0.2}, "another run's"),
            ({"a/fftSign": -1}, "another run"),
            ({"a/mics": MICS}, "a/mics .* is used"),
            ({"b/csm@units": "V^2"}, "not in Pa²"),
            ({"b@spectrumType": "order"}, "unknown type"),
            ({"f@units": "St"}, "taken as Hz"),
        ],
    )
    def test_what_is_not_used_is_named(self, items, message, write):
        with pytest.warns(GpubfWarning, match=message):
            read = read_csm(write({"a/csm": 2 * C, "b/csm": C, "f": LINES, **items}), variable="b/csm")
        assert truth.miss(read.matrix, C) < 1e-14 and read.medium is None

    def test_a_conflict_in_the_air(self, write):
        with pytest.raises(InputError, match="ambiguous about c"):
            read_csm(path := write({"csm": C, "f": LINES, "x/c": 330, "y/speedOfSound": 350}))
        assert read_csm(path, medium=Medium(340)).medium.c == 340

    def test_a_density_of_some_lines(self, write):
        items = {"csm_Pa2_Hz": C / 50, "f": [1000, 1050, 2000]}
        assert truth.miss(read_csm(write({**items, "df": 50})).matrix, C) < 1e-14
        with pytest.warns(GpubfWarning, match="taken as 50 Hz"):
            read_csm(write(items))
        with pytest.raises(InputError, match="no one spacing"):
            read_csm(write({**items, "f": [1000, 1250, 1600]}))
        with pytest.warns(GpubfWarning, match="named as a density"):
            read_csm(write({"cpsd": C, "f": LINES}))
        with pytest.warns(GpubfWarning, match="taken as per Hz"):
            read_csm(write({"csm": C, "f": LINES, "@spectrumType": "psd", "@csmUnits": "Pa^2"}))

    @pytest.mark.parametrize(
        ("spelling", "fraction"),
        [("octave-12", 12), ("1/12 Octave", 12), ("third-octave", 3), ("octave", 1), ("narrowband", None)],
    )
    def test_rows_that_are_bands(self, spelling, fraction, write, tmp_path):
        csm = read_csm(write({"csm": C, "f": LINES, "mics": MICS, "@spectrumType": spelling}), exclude=[1])
        for format in ("benchmark", "gpubf"):
            csm.save(tmp_path / "again.h5", format=format)
            assert read_csm(tmp_path / "again.h5")._spectra.band_fraction == csm._spectra.band_fraction == fraction

    def test_a_density_in_bands(self, write):
        csm = read_csm(write({"csm": C, "f": [1000, 1250, 1600], "@spectrumType": "octave-3", "@csmUnits": "Pa^2/Hz"}))
        assert np.allclose(csm.matrix[0], C[0] * (1122.018 - 891.251))

    @pytest.mark.parametrize("fault", [np.nan, np.inf, 7.0])
    @pytest.mark.parametrize("lines", [3, 5])
    def test_exclusion_comes_before_the_checks(self, lines, fault, tmp_path):
        csm = scene(5, frequencies=1000 + 50 * np.arange(lines)).csm
        matrix, pseudo = (np.moveaxis(each, 0, 2).copy() for each in (csm.matrix, csm.pseudo))
        matrix[3], pseudo[:, 3] = fault, fault
        items = {"csmReal": matrix.real, "csmImag": matrix.imag, "pseudo": pseudo, "f": csm.frequencies}
        scipy.io.savemat(path := tmp_path / "csm.mat", items)
        mics = np.where(np.arange(5)[:, None] == 3, np.nan, csm.mics)
        read, kept = read_csm(path, exclude=[3], mics=mics), np.ix_(range(lines), *[[0, 1, 2, 4]] * 2)
        assert truth.miss(read.matrix, csm.matrix[kept]) < 1e-14 and truth.miss(read.pseudo, csm.pseudo[kept]) < 1e-14
        with pytest.raises(InputError, match="not Hermitian" if fault == 7 else "channel 3"):
            read_csm(path, exclude=[0])
