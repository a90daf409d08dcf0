"""A recording stays what was opened, and masked samples are never used."""

import pickle
import subprocess
import sys

import h5py
import hdf5plugin
import numpy as np
import pytest

import gpubf
from gpubf import GpubfWarning, InputError, open_recording
from tests import truth
from tests.writers import WRITERS

X = np.random.default_rng(0).uniform(-1, 1, (600, 3)).astype(np.float32)
MICS = gpubf.simulate.spiral(3)


@pytest.mark.parametrize("kind", WRITERS)
def test_it_survives_another_folder_and_pickling(kind, tmp_path, monkeypatch):
    for folder, samples in (("other", X[::-1]), ("own", X)):
        (tmp_path / folder).mkdir()
        monkeypatch.chdir(tmp_path / folder)
        WRITERS[kind]("run", samples, 51200)
        np.save("mics.npy", MICS * (1 if folder == "own" else 2))
    recording = open_recording("run", mics="mics.npy", calibration=1, sample_rate=51200)
    monkeypatch.chdir(tmp_path / "other")
    for each in (recording, pickle.loads(pickle.dumps(recording))):
        assert truth.miss(each.read(), X) < 1e-10 and np.array_equal(each.mics, MICS)


def test_an_arrays_recording_pickles():
    recording = pickle.loads(pickle.dumps(open_recording(X.T, sample_rate=1, exclude=[0])))
    assert np.array_equal(recording.read(), X[:, 1:])


def test_a_replaced_file_is_noticed(tmp_path):
    np.save(path := tmp_path / "run.npy", X)
    recording = open_recording(path, sample_rate=1)
    np.save(path, np.tile(X, (2, 1)))
    with pytest.warns(GpubfWarning, match="changed or replaced"):
        recording.read()


@pytest.mark.long
def test_a_blosc_file_through_the_command(tmp_path):
    with h5py.File(tmp_path / "run.h5", "w") as file:
        samples = np.tile(X, (8, 1))
        file.create_dataset("time_data", data=samples, **hdf5plugin.Blosc()).attrs["sample_freq"] = 1000
    subprocess.run([sys.executable, "-m", "gpubf", "csm", tmp_path / "run.h5", "-o", tmp_path / "csm.h5"], check=True)
    expected = gpubf.cross_spectra(open_recording(samples, sample_rate=1000))
    assert truth.miss(gpubf.load(tmp_path / "csm.h5").matrix, expected.matrix) < 1e-6


class TestMasks:
    masked = np.ma.masked_array(X, np.arange(1800).reshape(600, 3) == 3 * 200 + 1)

    @pytest.mark.parametrize("source", [masked, masked.T, list(masked.T)], ids=["upright", "sideways", "list"])
    def test_masked_samples_are_refused_only_when_in_use(self, source):
        with pytest.raises(InputError, match="channel 1 is masked at 2 s"):
            open_recording(source, sample_rate=100)
        assert np.array_equal(open_recording(source, sample_rate=100, exclude=[1]).read(), X[:, ::2])
        assert np.array_equal(open_recording(source, sample_rate=100, start=3).read(), X[300:])

    def test_an_empty_mask_changes_nothing(self):
        recording = open_recording(np.ma.masked_invalid(X), sample_rate=1, mics=np.ma.masked_invalid(MICS))
        assert np.array_equal(recording.read(), X) and np.array_equal(recording.mics, MICS)

    def test_an_excluded_channel_needs_no_calibration_or_position(self):
        tables = {"calibration": np.ma.masked_equal([2, 0, 3], 0), "mics": np.ma.masked_equal(MICS, MICS[1, 0])}
        recording = open_recording(X, sample_rate=1, exclude=[1], **tables)
        assert np.allclose(recording.read(), X[:, ::2] * [2, 3]) and np.array_equal(recording.mics, MICS[::2])
        for name, table in tables.items():
            with pytest.raises(InputError, match=name):
                open_recording(X, sample_rate=1, **{name: table})

    def test_other_masked_arrays_are_refused(self):
        with pytest.raises(InputError, match="CSM has masked entries"):
            gpubf.CrossSpectra(np.ma.masked_equal(np.eye(3), 0), 1000, MICS)
        with pytest.raises(InputError, match="blocks has masked entries"):
            gpubf.CrossSpectra.from_blocks([self.masked], 1000, MICS)


def test_channels_in_the_order_of_their_names_as_text_are_warned_of(tmp_path):
    from nptdms import ChannelObject, TdmsWriter

    with TdmsWriter(tmp_path / "run.tdms") as writer:
        numbers = sorted(range(12), key=str)
        writer.write_segment([ChannelObject("array", f"ai{each}", np.full(50, float(each))) for each in numbers])
    with pytest.warns(gpubf.GpubfWarning, match=r"order 0, 1, 10, 11, 2, .* channels=\[0, 1, 4, 5, .* 2, 3\]"):
        gpubf.open_recording(tmp_path / "run.tdms", sample_rate=1000)
    mended = gpubf.open_recording(tmp_path / "run.tdms", sample_rate=1000, channels=np.argsort(numbers))
    assert mended.read()[0].tolist() == list(range(12))
