"""Calibration by a loudspeaker: planted gains, and their way through a file into a map."""

import re

import numpy as np
import pytest

import gpubf
from gpubf import GpubfWarning, InputError, calibrate, simulate
from tests import truth, writers
from tests.imperfect import random_gains
from tests.scenes import figure_in, planted
from tests.test_cli import run

MICS, SPEAKER = simulate.spiral(32), (0.05, -0.1, 0.8)
LINES = [500, 2000, 8000, 16000]


def normalised(gains):
    return gains / np.abs(gains).mean() * np.exp(-1j * np.angle(gains).mean())


def assert_close(found, expected, db=0.2, degrees=2):
    assert 20 * np.abs(np.log10(np.abs(found / expected))).max() < db
    assert np.abs(np.angle(found / expected, deg=True)).max() < degrees


@pytest.mark.parametrize("seed", range(5))
def test_planted_gains_are_recovered(seed):
    gains = random_gains(np.random.default_rng(seed), 32)
    # The common phase must not matter, wherever it puts the others' mean.
    csm = planted(MICS, [SPEAKER], [1.0], LINES, noise=0.01, seed=seed, gains=gains * np.exp(1j * seed * np.pi / 4))
    response = calibrate(csm, SPEAKER)
    assert_close(response, normalised(gains))
    assert np.allclose(np.abs(response).mean(axis=1), 1) and np.allclose(np.angle(response).mean(axis=1), 0)


def test_the_medium_is_the_csms_unless_one_is_given():
    flow = gpubf.Medium(340, 0.2)
    csm = simulate.blocks(MICS, [simulate.Monopole(SPEAKER)], [3000], noise=0.01, medium=flow)
    assert_close(calibrate(csm, SPEAKER), 1)
    assert_close(calibrate(gpubf.CrossSpectra(csm.matrix, [3000], MICS), SPEAKER, medium=flow), 1)


def test_one_noisy_microphone_spoils_no_other():
    csm = planted(MICS, [SPEAKER], [1.0], [3000], noise=np.r_[100, np.full(31, 0.01)])
    with pytest.warns(GpubfWarning, match="Channel 0: hardly hears") as caught:
        response = calibrate(csm, SPEAKER)[0, 1:]
    assert_close(normalised(response), 1)
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("csm", "position", "message"),
    [
        (planted(MICS, [], [], [3000], noise=1), SPEAKER, "does not stand clear of other sound at 3000 Hz"),
        (planted(MICS, [SPEAKER, (0.4, 0, 0.8)], [1, 0.2], [3000]), SPEAKER, "does not stand clear"),
        (planted(MICS, [SPEAKER], [1], [3000], noise=1, blocks=1), SPEAKER, "does not stand clear"),
        (planted(MICS, [SPEAKER], [1], [8000]), (0.5, 0.3, 0.8), "phases are far from those of a source at"),
    ],
)
def test_one_warning_for_each_doubt(csm, position, message):
    with pytest.warns(GpubfWarning, match=message) as caught:
        calibrate(csm, position)
    assert len(caught) == 1


@pytest.mark.parametrize(("gain", "count", "word"), [(10, 1, "high"), (3, 8, "high"), (0.1, 4, "low")])
def test_channels_that_move_the_mean_are_named_with_the_shift(gain, count, word):
    csm = planted(MICS, [SPEAKER], [1.0], LINES, noise=0.01, gains=np.where(np.arange(32) < count, gain, 1))
    with pytest.warns(GpubfWarning, match=f"Channel 0.* dB {word}") as record:
        healthy = np.abs(calibrate(csm, SPEAKER)[:, -1]).mean()
    assert figure_in(record, r"all levels ([\d.]+) dB") == pytest.approx(abs(20 * np.log10(healthy)), abs=0.1)


def test_a_wrong_position_is_measured():
    csm = planted(MICS, [SPEAKER], [1.0], LINES, noise=0.01, gains=random_gains(np.random.default_rng(0), 32))
    with pytest.warns(GpubfWarning, match=r"seems to be at \(0\.0[45]") as record:
        calibrate(csm, np.add(SPEAKER, (0.04, 0, 0)))
    assert figure_in(record, r"(\d+) mm from") == pytest.approx(40, abs=10)


@pytest.mark.parametrize(
    ("csm", "position", "message"),
    [
        (np.eye(4), SPEAKER, "needs CrossSpectra"),
        (gpubf.CrossSpectra(np.eye(4), [1000], None), SPEAKER, "positions of two or more"),
        (planted(MICS, [SPEAKER], [1], [3000], gains=np.arange(32) != 4), SPEAKER, "Channel 4 has no power"),
        (planted(MICS, [SPEAKER], [1], [3000]), (0, 1), "position must be 3 numbers"),
        (planted(MICS, [SPEAKER], [1], [3000]), MICS[3], "lies on microphone 3"),
    ],
)
def test_refusals(csm, position, message):
    with pytest.raises(InputError, match=message):
        calibrate(csm, position)


def test_a_users_coarse_table_is_interpolated_channel_by_channel(tmp_path):
    def response(lines):  # from row to row, two channels turn by 108° one way, and two the other way
        return np.exp(-2j * np.pi * np.outer(lines, [3e-4, 3e-4, -3e-4, -3e-4]))

    np.savez(tmp_path / "own.npz", frequencies=[1000, 2000, 3000], response=response([1000, 2000, 3000]))
    recording = simulate.recording(simulate.spiral(4), [simulate.Monopole(SPEAKER)], duration=0.2)
    by_file, exact = (
        gpubf.cross_spectra(recording, block_size=256, fmin=1000, fmax=3000, response=each)
        for each in (tmp_path / "own.npz", response)
    )
    assert truth.miss(by_file.matrix, exact.matrix) < 1e-9


class TestTheCommand:
    SOURCE = (-0.1, 0.1, 0.8)
    CALIBRATE = "calibrate speaker.h5 --mics mics.txt --position 0.05 -0.1 0.8 --block-size 512 --fmin 1000 --fmax 5000"
    CSM = "csm run.h5 --mics mics.txt --block-size 1024 --fmin 3000 --fmax 3100 -o csm.h5"

    @pytest.fixture(autouse=True)
    def lab(self, tmp_path, monkeypatch):
        """Recordings through 16 microphones with gains and delays of their own. The loudspeaker ends at 6 kHz."""
        monkeypatch.chdir(tmp_path)
        random, mics, lines = np.random.default_rng(0), simulate.spiral(16), np.fft.rfftfreq(51200, 1 / 51200)[:, None]
        self.gains = 10 ** (random.normal(0, 2, 16) / 20) * np.exp(-2j * np.pi * lines * random.normal(0, 2e-5, 16))
        np.savetxt("mics.txt", mics)
        for name, place in (("speaker.h5", SPEAKER), ("run.h5", self.SOURCE)):
            sound = np.fft.rfft(simulate.recording(mics, [simulate.Monopole(place)]).read(), axis=0) * (lines < 6000)
            samples = np.fft.irfft(sound * self.gains, axis=0) + 0.03 * random.standard_normal((51200, 16))
            writers.acoular(name, samples, 51200)

    def assert_is_a_monopole(self, csm):
        g = truth.green(csm.mics, [self.SOURCE], csm.frequencies[0])[0]
        assert_close(normalised(csm.matrix[0, :, 0] / (g * g[0].conj())), 1, db=0.4, degrees=4)

    @pytest.mark.parametrize("name", ["response.h5", "response.mat", "response.npz"])
    def test_its_file_mends_another_recording_with_other_blocks_and_channels(self, name):
        for _ in range(2):  # it may replace its own file
            output = run(f"{self.CALIBRATE} --exclude 3 -o {name}")
        assert "15 channels, 1000 to 5000 Hz" in output and "scatter by" in output and "Warning" not in output
        assert "Warning" not in run(f"{self.CSM} --exclude 3,9 --response {name}")
        self.assert_is_a_monopole(gpubf.load("csm.h5"))
        assert "has no response for channel 3" in run(f"{self.CSM} --exclude 9 --response {name}", 2)

    @pytest.mark.parametrize("name", ["response.h5", "response.mat"])
    def test_microphones_are_found_by_their_places_in_a_file_of_another_layout(self, name):
        run(f"{self.CALIBRATE} --exclude 3 -o {name}")
        samples = gpubf.open_recording("run.h5").read()
        writers.acoular("run.h5", np.column_stack([samples[::-1, 0], samples]), 51200)
        run(f"{self.CSM} --channels {','.join(map(str, range(1, 17)))} --exclude 4 --response {name}")
        self.assert_is_a_monopole(gpubf.load("csm.h5"))
        np.savetxt("mics.txt", 1.01 * simulate.spiral(16))
        assert "calibrate again" in run(
            f"{self.CSM} --channels {','.join(map(str, range(1, 17)))} --response {name}", 2
        )

    def test_a_delayed_half_of_the_channels_is_mended_between_the_files_rows(self):
        for name in ("speaker.h5", "run.h5"):  # by 0.19 ms, so that the halves are opposed near 2600 Hz
            samples = gpubf.open_recording(name).read()
            writers.acoular(name, np.hstack([samples[:, :8], np.roll(samples[:, 8:], 10, axis=0)]), 51200)
        run(f"{self.CALIBRATE} -o response.h5")
        recording = gpubf.open_recording("run.h5", mics="mics.txt")
        csm = gpubf.cross_spectra(recording, block_size=2048, fmin=1500, fmax=4000, response="response.h5")
        for line in csm.frequencies:
            self.assert_is_a_monopole(csm.select(line, line))

    def test_a_wrong_position_warns_again_when_the_file_is_used(self):
        assert "seems to be at" in run(f"{self.CALIBRATE.replace('0.05 -0.1', '0.15 -0.1')} -o response.h5")
        assert "is unsure at" in run(f"{self.CSM} --response response.h5")

    def test_spectra_that_were_stored_without_it_do_not_pass_for_corrected_ones(self):
        run(f"{self.CALIBRATE} -o response.h5")
        run(self.CSM.replace("run.h5", "speaker.h5"))
        grid = "--mics mics.txt --x -0.2 0.2 --y -0.2 0.2 --z 0.8 --step 0.05 --fmin 3000 --fmax 3100"
        grid += " --response response.h5"
        output = run(f"map run.h5 {grid} --background csm.h5")
        assert "stored with no response" in output and "out of the run, but not out of the background" in output
        assert "Give it to `gpubf csm`" in run(f"map csm.h5 {grid}", 2)

    def test_spectra_that_are_already_corrected_give_no_whole_response(self):
        run(f"{self.CALIBRATE} -o response.h5")
        run(f"{self.CSM.replace('run.h5', 'speaker.h5')} --response response.h5")
        with pytest.warns(GpubfWarning, match="already divided out"):
            assert_close(calibrate(gpubf.load("csm.h5"), SPEAKER), 1, db=0.4, degrees=4)

    def test_the_library_takes_the_file_or_the_array(self):
        run(f"{self.CALIBRATE} -o response.npz")
        speaker, recording = (gpubf.open_recording(name, mics="mics.txt") for name in ("speaker.h5", "run.h5"))
        lines = {"block_size": 512, "fmin": 3000, "fmax": 3100}
        array = calibrate(gpubf.cross_spectra(speaker, **lines), SPEAKER)
        by_file, by_array = (gpubf.cross_spectra(recording, response=each, **lines) for each in ("response.npz", array))
        assert truth.miss(by_file.matrix, by_array.matrix) < 1e-12
        with pytest.raises(gpubf.OutputError, match="is an input"):
            by_file.save("response.npz")

    def test_lines_where_the_loudspeaker_was_silent_warn_again_when_they_are_used(self):
        for _ in range(2):  # however long, its file is no recording
            output = run(f"{self.CALIBRATE.replace('5000', '20000')} --block-size 2048 -o response.h5")
        assert re.search(r"does not stand clear.* from 1000 to 6\d\d\d Hz", output)
        assert "Warning" not in run(f"{self.CSM} --response response.h5")
        assert "response.h5 is unsure at" in run(f"{self.CSM.replace('3100', '8000')} --response response.h5")

    @pytest.mark.parametrize(
        ("flags", "message"),
        [
            ("-o r.csv", "Use .h5, .mat or .npz"),
            ("-o speaker.h5", "is an input"),
            ("-o run.h5", "holds a recording"),
            ("-o r.h5 --response r.npz", "Leave it out"),
        ],
    )
    def test_refusals(self, flags, message):
        assert message in run(f"{self.CALIBRATE} {flags}", 2)
