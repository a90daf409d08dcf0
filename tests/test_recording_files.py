"""Recordings and CSMs in other programs' formats."""

import shutil
import tracemalloc

import h5py
import numpy as np
import pytest
import pyuff
import scipy.io
import scipy.io.wavfile
from click.testing import CliRunner
from nptdms import TdmsFile

import gpubf
from gpubf._cli import main
from tests import truth, writers
from tests.scenes import scene
from tests.writers import STREAMED, WRITERS

NOISE = np.random.default_rng(0).uniform(-1, 1, (5000, 3)).astype(np.float32)


def rate_for(kind):
    return {"sample_rate": 51200} if kind == "npy" else {}


@pytest.mark.parametrize("kind", WRITERS)
def test_the_airfoil_gives_the_same_map_in_every_format(kind, airfoil, tmp_path):
    with h5py.File(airfoil["source"]) as file:
        WRITERS[kind](tmp_path / "run.dat", file["time_data"][()], 51200)
    grid, maps = gpubf.Grid.plane((-0.6, 0), (-0.3, 0.3), 0.68, 0.05), []
    for source in (airfoil["source"], tmp_path / "run.dat"):
        recording = gpubf.open_recording(**{**airfoil, "source": source}, **rate_for(kind))
        csm = gpubf.cross_spectra(recording, block_size=128, fmin=4000, fmax=4000, memory="20MB")
        maps.append(gpubf.beamform(csm, grid, "iv-d").values)
    assert truth.miss(*maps) < 1e-10


@pytest.mark.parametrize("kind", WRITERS)
def test_a_stretch_from_the_middle(kind, tmp_path):
    WRITERS[kind](tmp_path / "run", NOISE, 51200)
    recording = gpubf.open_recording(
        tmp_path / "run", calibration=2, start=2501 / 51200, stop=4003 / 51200, **rate_for(kind)
    )
    assert recording.sample_rate == 51200 and truth.miss(recording.read(), 2 * NOISE[2501:4003]) < 1e-10


@pytest.mark.parametrize("kind", STREAMED)
def test_ten_times_the_length_takes_no_more_memory(kind, tmp_path):
    peaks = []
    for repeats in (1, 3, 30):
        STREAMED[kind](tmp_path / "run", np.tile(NOISE, (repeats, 1)), 51200)
        tracemalloc.start()
        recording = gpubf.open_recording(tmp_path / "run", calibration=1, **rate_for(kind))
        gpubf.cross_spectra(recording, block_size=64, memory="2MB", threads=1)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.25 * peaks[1]


@pytest.mark.parametrize("share", [0, 0.001, 0.5, 0.97])
@pytest.mark.parametrize("kind", WRITERS)
def test_a_truncated_file_exits_with_status_2(kind, share, tmp_path):
    WRITERS[kind](path := tmp_path / "run.dat", NOISE, 51200)
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    result = CliRunner().invoke(main, ["csm", str(path), "--sample-rate", "1000", "-o", str(tmp_path / "csm.h5")])
    assert result.exit_code == 2 and "run.dat" in result.output and not (tmp_path / "csm.h5").exists()


def test_a_benchmark_files_geometry_and_flow_are_used_and_can_be_overridden(tmp_path):
    mics = gpubf.simulate.spiral(4)
    writers.benchmark(tmp_path / "run.h5", np.c_[NOISE, NOISE[::-1, 0]], 1000, mics)
    recording = gpubf.open_recording(tmp_path / "run.h5", exclude=[1])
    assert np.array_equal(recording.mics, mics[[0, 2, 3]]) and gpubf.cross_spectra(recording).medium == gpubf.Medium(
        340, 0.1
    )
    assert np.array_equal(gpubf.open_recording(tmp_path / "run.h5", mics=2 * mics).mics, 2 * mics)
    assert (
        CliRunner()
        .invoke(main, ["csm", str(tmp_path / "run.h5"), "--c", "350", "-o", str(tmp_path / "c.h5")])
        .exit_code
        == 0
    )
    assert gpubf.load(tmp_path / "c.h5").medium == gpubf.Medium(350, 0.1)


def test_the_b11_time_series_gives_its_own_csm_file(data):
    stored = gpubf.read_csm(data / "benchmark-format/b11aCsmEss.h5")
    recording = gpubf.open_recording(data / "benchmark-format/b11aTimeSeries.h5")
    csm = gpubf.cross_spectra(recording, window=np.hanning(128), fmin=0, fmax=recording.sample_rate / 2)
    scaling = 12 / 13 * np.r_[2, np.ones(63), 2][:, None, None]
    assert truth.miss(csm.matrix, stored.matrix / scaling) < 1e-6
    assert np.allclose(csm.frequencies, stored.frequencies) and np.allclose(csm.mics, stored.mics)
    assert csm.medium == stored.medium == gpubf.Medium(343, temperature=293.15, pressure=1e5)


class TestOtherLabsFiles:
    def test_tdms(self, data):
        for path in (data / "other-formats/tdms").glob("*.tdms"):
            recording = gpubf.open_recording(path, calibration=1)
            (group,) = TdmsFile.read(path).groups()
            assert np.array_equal(recording.read(), np.transpose([channel[:] for channel in group.channels()]))
        with pytest.warns(gpubf.GpubfWarning, match="'Volts'.*calibration"):
            gpubf.open_recording(data / "other-formats/tdms/raw1.tdms")

    def test_uff(self, data):
        read = 0
        for path in (data / "other-formats/uff").glob("*.uff"):
            theirs = pyuff.UFF(str(path)).read_sets()
            if theirs["func_type"] != 1:
                with pytest.raises(gpubf.InputError, match="no real, evenly sampled time record"):
                    gpubf.open_recording(path)
                continue
            recording, read = gpubf.open_recording(path, calibration=1), read + 1
            assert np.array_equal(recording.read()[:, 0], theirs["data"][: theirs["num_pts"]])
            assert recording.sample_rate == pytest.approx(1 / theirs["abscissa_inc"], rel=1e-5)
        assert read == 3

    def test_a_wav_with_more_channels_than_microphones(self, data):
        path, mics = data / "other-formats/wav/capture_nb13.wav", gpubf.simulate.spiral(4, 0.1)
        with pytest.raises(gpubf.InputError, match="channels="):
            gpubf.open_recording(path, mics=mics)
        with pytest.warns(gpubf.GpubfWarning, match="full scale"):
            recording = gpubf.open_recording(path, mics=mics, channels=[1, 2, 3, 4])
        rate, counts = scipy.io.wavfile.read(path)
        assert recording.sample_rate == rate and np.array_equal(
            recording.read(), counts[:, 1:5] / -np.iinfo(counts.dtype).min
        )


class TestCsmFiles:
    csm = scene(5, mach=(0.1, 0, 0), frequencies=[1000, 1050, 1100]).csm

    def assert_read(self, read):
        assert truth.miss(read.matrix, self.csm.matrix) < 1e-14 and read.medium == self.csm.medium
        assert np.array_equal(read.frequencies, self.csm.frequencies) and np.array_equal(read.mics, self.csm.mics)

    @pytest.mark.parametrize("kind", ["gpubf", "benchmark", "mat", "mat73", "npz"])
    def test_each_format(self, kind, tmp_path):
        csm, path = self.csm, tmp_path / "csm.npz"
        variables = {
            "CSM": np.moveaxis(csm.matrix, 0, 2),
            "freq": csm.frequencies,
            "mics": csm.mics.T,
            "c": 343.0,
            "mach": 0.1,
            "n_blocks": 200,
        }
        if kind in ("gpubf", "benchmark"):
            csm.save(path, format=kind)
        elif kind == "mat":
            scipy.io.savemat(path, variables, appendmat=False)
        else:
            (writers.mat73 if kind == "mat73" else np.savez)(path, **variables)
        self.assert_read(read := gpubf.read_csm(path))
        assert read.n_blocks == 200
        assert np.array_equal(gpubf.read_csm(path, fft_sign=-1, exclude=[0]).matrix, read.matrix[:, 1:, 1:].conj())
        with pytest.raises(gpubf.InputError, match="read_csm"):
            gpubf.open_recording(path)

    def test_a_bare_array_needs_its_frequencies(self, tmp_path):
        np.save(tmp_path / "csm.npy", self.csm.matrix)
        with pytest.raises(gpubf.InputError, match="frequencies="):
            gpubf.read_csm(tmp_path / "csm.npy")
        self.assert_read(
            gpubf.read_csm(
                tmp_path / "csm.npy", frequencies=[1000, 1050, 1100], mics=self.csm.mics, medium=self.csm.medium
            )
        )

    def test_another_writers_spelling_scale_sign_and_axis_order(self, tmp_path):
        stored = np.moveaxis(self.csm.matrix.conj() / 50, 0, 2).T
        with h5py.File(tmp_path / "csm.h5", "w") as file:
            file["CsmData/CsmReal"], file["CsmData/CsmImaginary"] = stored.real, stored.imag
            file["CsmData/binCenterFrequenciesHz"] = self.csm.frequencies[None]
            file["CsmData"].attrs.update({"CsmUnits": np.bytes_("Pa^2/Hz"), "fftSign\t": [-1]})
            file["MetaData/ArrayAttributes/microphonePositionsM"] = self.csm.mics.T
            file["MeasurementData/machNumber"], file["MeasurementData/speedOfSoundMPerS"] = [[0.1, 0, 0]], [343]
        with pytest.warns(gpubf.GpubfWarning, match="fft_sign="):
            self.assert_read(gpubf.read_csm(tmp_path / "csm.h5"))

    def test_the_benchmark_layout_is_that_of_the_samples(self, data, tmp_path):
        gpubf.read_csm(sample := data / "benchmark-format/b11aCsmEss.h5").save(tmp_path / "ours.h5", format="benchmark")
        with h5py.File(sample) as theirs, h5py.File(tmp_path / "ours.h5") as ours:
            for name in (
                "CsmData/csmReal",
                "CsmData/csmImaginary",
                "MetaData/dataLayout",
                "MetaData/ArrayAttributes/microphonePositionsM",
            ):
                assert np.allclose(ours[name], theirs[name], atol=1e-7)
            assert dict(theirs["CsmData"].attrs).items() <= dict(ours["CsmData"].attrs).items()


class TestGuards:
    def test_wrong_files_name_the_right_reader(self, airfoil, tmp_path):
        with pytest.raises(gpubf.InputError, match="not a recording"):
            gpubf.open_recording(airfoil["mics"])
        with pytest.raises(gpubf.InputError, match="open_recording"):
            gpubf.read_csm(airfoil["source"])
        with pytest.raises(gpubf.InputError, match="not saved by gpubf"):
            gpubf.load(airfoil["source"])
        with pytest.raises(gpubf.InputError, match="no number for 'x'"):
            gpubf.read_mics(airfoil["calibration"])
        shutil.copy(airfoil["source"], tmp_path / "misnamed.wav")
        assert len(gpubf.open_recording(tmp_path / "misnamed.wav")) == 25600

    def test_two_candidates_need_a_name(self, tmp_path):
        np.savez(tmp_path / "runs.npz", first=NOISE, second=2 * NOISE, fs=100)
        with pytest.raises(gpubf.InputError, match=r"several arrays.*first.*second.*variable="):
            gpubf.open_recording(tmp_path / "runs.npz")
        assert np.array_equal(gpubf.open_recording(tmp_path / "runs.npz", variable="second").read(), 2 * NOISE)

    @pytest.mark.parametrize("name", ["objects.npy", "objects.npz"])
    def test_nothing_is_unpickled(self, name, tmp_path):
        (np.save if name.endswith("y") else np.savez)(tmp_path / name, np.array([{}], object))
        for read in (gpubf.open_recording, gpubf.read_csm, gpubf.read_mics):
            with pytest.raises(gpubf.InputError, match="pickled"):
                read(tmp_path / name)

    @pytest.mark.parametrize(
        ("name", "shape", "read", "limit"),
        [
            ("time_data", (10**9, 10**5), gpubf.open_recording, "channels"),
            ("csm", (3, 10**5, 10**5), gpubf.read_csm, "channels"),
            ("csm", (10**8, 64, 64), gpubf.read_csm, "lines"),
            ("mics", (10**9, 3), gpubf.read_mics, "channels"),
            ("a/" * 40 + "data", (9, 9), gpubf.open_recording, "levels of nesting"),
        ],
    )
    def test_limits_refuse_before_allocating(self, name, shape, read, limit, tmp_path):
        with h5py.File(tmp_path / "vast.h5", "w") as file:
            file.create_dataset(name, shape, "f4", chunks=True).attrs["sample_freq"] = 1000
        tracemalloc.start()
        with pytest.raises(gpubf.InputError, match=f"{limit}, over the limit"):
            read(tmp_path / "vast.h5")
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < 5e6
