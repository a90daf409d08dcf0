"""A campaign never takes its results for recordings, and never replaces data."""

import os
import shutil

import pytest

import gpubf
from gpubf._campaign.campaign_file import read_plan
from gpubf._campaign.outputs import safe_names
from gpubf._campaign.sources import sources_of
from tests.campaigns import run_here
from tests.test_campaign import CAMPAIGN, MICS, make, run

IN_PLACE = CAMPAIGN.replace("runs/*.h5", "run?/*.h5").replace('"results"', '"."')


def planned(folder, text):
    (folder / "campaign.toml").write_text(text)
    return read_plan(folder / "campaign.toml")


def copy_recording(folder, name):
    (folder / name).parent.mkdir(parents=True, exist_ok=True)
    return shutil.copy(folder / "runs/run00.h5", folder / name)


def store_csm(folder, name):
    (folder / name).parent.mkdir(parents=True, exist_ok=True)
    gpubf.cross_spectra(gpubf.open_recording(folder / "runs/run00.h5", mics=MICS), block_size=128).save(folder / name)


def layout_of(plan):
    return sources_of(plan).layout


@pytest.fixture
def folder(tmp_path):
    return make(tmp_path, 1)


@pytest.fixture(scope="module")
def in_place(tmp_path_factory):
    """A finished campaign whose results lie beside its recording, and the files that it wrote."""
    text = IN_PLACE.replace("run?/", "run[A-Z]/") + '[maps.net]\nbackground = "runs/run00.h5"'
    folder = make(tmp_path_factory.mktemp("in_place"), 1, text)
    copy_recording(folder, "runA/runA.h5")
    before = set(folder.rglob("*"))
    run_here(folder)
    return folder, {path for path in set(folder.rglob("*")) - before if path.is_file()}


@pytest.fixture
def finished(in_place, tmp_path):
    return shutil.copytree(in_place[0], tmp_path / "copy")


@pytest.mark.xdist_group("in_place")
class TestResultsBesideRecordings:
    def test_the_layout_lists_every_file_that_is_written(self, in_place):
        folder, written = in_place
        assert {path for path, _ in layout_of(read_plan(folder / "campaign.toml")).files()} == written
        assert {folder / "runA/weighted.h5", folder / "_run00/_spectra.h5"} <= written

    @pytest.mark.long
    def test_a_second_run_reports_the_old_recording_and_the_new(self, finished):
        copy_recording(finished, "runB/runB.h5")
        (finished / "runA/.download.partial").write_text("not gpubf's")
        assert "3 maps; 3 up to date; 0 failed" in run(finished, "--workers", "1")
        assert (finished / "runA/.download.partial").exists()
        assert {line.split(",")[0] for line in (finished / "levels.csv").read_text().splitlines()[1:]} == {
            '"runA"',
            '"runB"',
        }

    @pytest.mark.parametrize("notes", ["kept", "deleted"])
    def test_a_pattern_takes_all_measurements_and_no_result(self, finished, notes):
        store_csm(finished, "runA/stored.h5")
        shutil.copy(finished / "runA/_spectra.h5", finished / "runA/copied.h5")
        shutil.copy(finished / "runA/clean.h5", finished / "best.hdf5")
        for note in finished.rglob("_*.json") if notes == "deleted" else ():
            note.unlink()
        for output in (".", "elsewhere"):
            plan = planned(finished, IN_PLACE.replace("run?/*.h5", "**/*").replace('"."', f'"{output}"'))
            assert set(plan.runs) == {"runA", "stored", "copied", "run00"}

    @pytest.mark.parametrize("damage", [b"", b"junk", b"\x89HDF\r\n\x1a\n cut short"])
    def test_a_damaged_result_is_no_recording_and_may_be_made_again(self, finished, damage):
        for name in ("_spectra.h5", "clean.h5"):
            (finished / "runA" / name).write_bytes(damage)
        assert list(read_plan(finished / "campaign.toml").runs) == ["runA"]

    def test_spectra_are_taken_by_name_from_another_campaign_only(self, finished):
        text = IN_PLACE.replace("run?/*.h5", "run?/_spectra.h5")
        assert list(planned(finished, text.replace('"."', '"again"')).runs) == ["_spectra"]
        with pytest.raises(gpubf.InputError, match="No recording matches"):
            planned(finished, text)


def test_a_map_named_like_its_recording_is_refused(folder):
    copy_recording(folder, "clean/clean.h5")
    with pytest.raises(gpubf.OutputError, match=r"clean.h5 would hold the map 'clean'.*an input: a recording"):
        planned(folder, IN_PLACE.replace("run?/", "cl*/"))


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ('"mics.txt"', '"results/levels.csv"'),
        ("[spectra]", 'calibration = "results/levels.csv"\n[spectra]'),
        ("[spectra]", '[spectra]\nresponse = "results/run00/_input.json"'),
        ('"clean_sc"', '"clean_sc"\nsteering = "results/run00/weighted.h5"'),
        ('"clean_sc"', '"clean_sc"\nbackground = "results/run00/../run00/clean.h5"'),
        ('"clean_sc"', '"clean_sc"\nweights_from = "results/run00/_spectra.h5"'),
        ('"runs/*.h5"', '"results/*.csv"'),
    ],
)
def test_no_input_is_replaced(old, new, folder):
    (folder / "results").mkdir()
    if "calibration" in new:
        (folder / "results/levels.csv").write_text("1.5\n" * len(MICS))
    else:
        shutil.copy(folder / "mics.txt", folder / "results/levels.csv")
    with pytest.raises(gpubf.OutputError, match="but it is an input"):
        planned(folder, CAMPAIGN.replace(old, new))


@pytest.mark.parametrize("link", [os.link, os.symlink])
@pytest.mark.parametrize(("source", "name"), [("campaign.toml", "index.html"), ("runs/run00.h5", "run00/clean.h5")])
def test_no_input_is_replaced_through_a_link(link, source, name, folder):
    (folder / "results/run00").mkdir(parents=True)
    link(folder / source, folder / "results" / name)
    with pytest.raises(gpubf.OutputError, match=f"it is an input.*{source}"):
        read_plan(folder / "campaign.toml")


@pytest.mark.parametrize("write", [copy_recording, store_csm])
@pytest.mark.parametrize("name", ["clean.h5", "_spectra.h5"])
def test_data_that_the_campaign_does_not_read_is_not_replaced(write, name, folder):
    write(folder, f"results/run00/{name}")
    (folder / "results/run00/_clean.summary.json").write_text("{}")
    with pytest.raises(gpubf.OutputError, match="exists and is no campaign's result"):
        read_plan(folder / "campaign.toml")


def test_similar_names_get_files_of_their_own(folder):
    for name in ("runs/a/run.h5", "runs/b/run.h5", "runs/a_run.h5", "runs/RUN00.h5", "runs/_empty.h5", "empty.h5"):
        copy_recording(folder, name)
    text = CAMPAIGN.replace("runs/*", "runs/**/*") + '[maps.Clean]\nbackground = "empty.h5"\n[maps._spectra]'
    layout = layout_of(planned(folder, text))
    assert len({path.name.lower() for path in layout.folders}) == 7


def test_a_label_that_is_anothers_safe_name_is_refused(folder):
    taken = safe_names(["a b"])["a b"].upper()
    with pytest.raises(gpubf.OutputError, match=f"both the map 'a b' .* and the map '{taken}'"):
        planned(folder, CAMPAIGN + f'[maps."a b"]\n[maps.{taken}]')


def test_folders_that_a_link_joins_are_refused(folder):
    copy_recording(folder, "empty.h5")
    (folder / "results/run00").mkdir(parents=True)
    (folder / "results/_empty").symlink_to("run00")
    with pytest.raises(gpubf.OutputError, match="would hold both the spectra"):
        planned(folder, CAMPAIGN + '[maps.net]\nbackground = "empty.h5"')


def test_two_recordings_never_share_a_label(folder):
    copy_recording(folder, "runs/run00.hdf5")
    copy_recording(folder, "runs/run00.h5.old")
    with pytest.raises(gpubf.InputError, match=r"both be reported as 'run00\.h5'"):
        planned(folder, CAMPAIGN.replace("*.h5", "*"))


@pytest.mark.parametrize("name", ["levels.csv", "levels-overall.csv", "index.html"])
def test_a_users_own_table_or_page_is_not_replaced(folder, name):
    (folder / "results").mkdir()
    (folder / "results" / name).write_text("my own work")
    with pytest.raises(gpubf.OutputError, match=f"{name} would hold .* no campaign's result"):
        planned(folder, CAMPAIGN)
