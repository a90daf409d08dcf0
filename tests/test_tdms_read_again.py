"""A TDMS file's rows can be read in any order, as the map of a rotor needs."""

import numpy as np

import gpubf
from gpubf import Rotation, simulate
from tests import writers

RATE = 12800


def test_rows_that_were_passed_are_read_again(tmp_path):
    samples = np.random.default_rng(0).normal(size=(1000, 2))
    early, late = {"unit_string": "Pa"}, {"unit_string": "Pa", "wf_start_offset": 10 / 51200}
    writers.tdms_channels(
        tmp_path / "run.tdms", [("run", "a", samples[:, 0], early), ("run", "b", samples[10:, 1], late)]
    )
    with gpubf.open_recording(tmp_path / "run.tdms")._signals.reader() as read:
        for start, stop in ((700, 990), (600, 650), (492, 600), (0, 100), (800, 900), (400, 600)):
            assert np.array_equal(read(start, stop), samples[10 + start : 10 + stop])


def test_a_rotors_map_is_that_of_the_same_samples_in_an_array(tmp_path):
    mics, rotation = simulate.ring(12, 0.8), Rotation(1500, axis=(0, 0, 1), about=(0, 0, 0.6))
    blade = simulate.Monopole((0.2, 0.1, 0.6))
    samples = simulate.recording(mics, [blade], motion=rotation, duration=0.8, sample_rate=RATE).read()
    writers.tdms(tmp_path / "run.tdms", samples, RATE)

    def mapped(source):
        recording = gpubf.open_recording(source, mics=mics, sample_rate=RATE)
        grid = gpubf.Grid.plane((0.1, 0.2), (0, 0.1), 0.6, 0.1)
        return gpubf.beamform_moving(recording, grid, rotation, block_size=128, fmin=500, fmax=3000).values

    assert np.array_equal(mapped(tmp_path / "run.tdms"), mapped(samples))
