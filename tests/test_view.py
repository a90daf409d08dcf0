"""The viewer's tab, with no browser: its numbers, its messages, and what repeats them."""

import csv
import gc
import io
import shlex
import sys
import threading
import warnings
import weakref
from dataclasses import replace
from unittest import mock

import numpy as np
import pytest
from click.testing import CliRunner
from PIL import Image

import gpubf
from gpubf import Grid, Medium, Sector, simulate
from gpubf._api import averaging
from gpubf._api.machine import watched_by
from gpubf._api.methods import METHODS
from gpubf._backend.threads import threaded_map
from gpubf._cli import main
from gpubf._errors import held_warnings, warn
from gpubf._view.explorer import Explorer
from gpubf._view.maps import Maps
from gpubf.diagnostics._array import first_plane
from tests import writers
from tests.campaigns import column, run_here, table
from tests.test_campaign import MICS, make
from tests.viewer import Desk, study_of

PLANE = shlex.split("--x -0.3 0.3 --y -0.2 0.2 --z 0.6 --step 0.05")
GRID, EDGE = Grid.plane((-0.3, 0.3), (-0.2, 0.2), 0.6, 0.05), Sector.box(x=(0, 0.2), y=(-0.1, 0.1))
BOX = ("box", (0.2, -0.1), (0, 0.1))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Two runs of one source at (0.1, 0.05, 0.6), the second twice as strong, and a campaign's results of them."""
    folder = make(tmp_path_factory.mktemp("view"), 2)
    run_here(folder)
    return folder


def arguments(folder, *more, runs=("run00",), plane=PLANE):
    lines = shlex.split("--block-size 128 --fmin 1780 --fmax 3540 --band 2500")
    return [*(folder / f"runs/{run}.h5" for run in runs), "--mics", folder / "mics.txt", *lines, *plane, *more]


def desk_on(folder, *more, **keywords):
    """Return a tab that lists no sources, which would take most of the time."""
    study = study_of(*arguments(folder, *more, **keywords))
    return Desk(study=replace(study, start=replace(study.start, listed_sources=0)))


def spectra(folder, run="run00", **keywords):
    recording = gpubf.open_recording(folder / f"runs/{run}.h5", mics=MICS, **keywords)
    return gpubf.cross_spectra(recording, block_size=128, fmin=1780, fmax=3540, keep_blocks=True)


def command(*words, status=0):
    result = CliRunner().invoke(main, list(map(str, words)), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result.output


def assert_repeated(desk, place, monkeypatch):
    """The exported commands, and any campaign, give the maps and the spectra on the screen."""
    monkeypatch.chdir(place)
    for line in desk.exported("commands").splitlines():
        words = shlex.split(line)[1:]
        output = command(*words, *(["-o", "row.h5"] if "--plot" in words and "--minus" not in words else []))
        for letter, pane in zip("AB", desk.screen.panes, strict=False):
            if f"view-{letter}.png" in words:
                np.testing.assert_allclose(gpubf.load("row.h5").values, pane.map.values, rtol=1e-6, atol=1e-12)
                assert f"Peak {pane.strongest.value.db:.1f}" in output
    (place / "campaign.toml").write_text(text := desk.exported("campaign").replace("view-results", "results"))
    assert "recordings" not in text or run_here(place).errors == {}
    for letter, pane in zip("AB", desk.screen.panes, strict=False):
        for name in pane.sound_sectors:
            shown = pane.spectra[name].value
            rows = list(csv.DictReader((place / f"view-{letter}-{name}.csv").read_text().splitlines()))
            np.testing.assert_allclose([float(list(row.values())[1]) for row in rows], shown.values, rtol=1e-6)
            if "recordings" in text and desk.screen.choices.row.series:
                label = letter if f"[maps.{letter}]" in text else "A"
                rows = table(place, recording=pane.run.path.stem, map=label, sector=name)
                np.testing.assert_allclose(column(rows, "value_pa2"), shown.values, rtol=1e-6)


@pytest.mark.long
def test_each_control_reaches_the_library_and_the_exports(folder, tmp_path, monkeypatch):
    desk = desk_on(folder, "--exclude", 2, "--reference", 2, "--dynamic-range", 9).draw(*BOX)
    desk.draw("circle", (-0.2, 0), (-0.14, 0.08)).draw("polygon", (0, -0.1), (0.25, 0), (0, 0.2))
    with mock.patch.object(averaging, "welch", wraps=averaging.welch) as welch:
        desk.set(frequency=3000, bandwidth="1/6 octave", proportional=True, x="-0.3, 0.25", z=0.62, exclude="5, 2")
        desk.set(mach="0.05 0.02 0", temperature=300, humidity=40, pressure=9e4, shear_layer="0 0 0.3 0 0 1")
        desk.set(weighting="capon").set(loading=0.5, remove_diagonal=False, vmax=95)
    assert welch.call_count == 0
    layer = gpubf.ShearLayer((0, 0, 0.3), (0, 0, 1))
    air = Medium(mach=(0.05, 0.02, 0), temperature=300, humidity=40, pressure=9e4, shear_layer=layer)
    grid, (pane,) = Grid.plane((-0.3, 0.25), (-0.2, 0.2), 0.62, 0.05), desk.screen.panes
    sectors = [EDGE, Sector.circle((-0.2, 0), 0.1), Sector.polygon([(0, -0.1), (0.25, 0), (0, 0.2)])]
    with held_warnings():
        settings = {"medium": air, "reference": 2, "remove_diagonal": False}
        whole = gpubf.beamform(spectra(folder, exclude=[2, 5]), grid, gpubf.weights.RAB(0.5), **settings)
        bands = whole.bands(6, proportional=True)
        for name, sector in zip(pane.spectra, sectors, strict=True):
            truth = bands.integrate(sector)
            np.testing.assert_allclose(pane.spectra[name].value.values, truth.values, rtol=1e-9)
            assert f"{name} {truth.band(3000).db[0]:.1f}" in desk.text("notes-A")
    image = desk.tab._maps[0].image.data
    np.testing.assert_allclose(image["db"][0], bands.band(3000).db.reshape(12, 9).T, atol=1e-4)
    np.testing.assert_array_equal(np.isnan(image["colours"][0]), image["db"][0] < 95 - 9)
    assert "z = 0.62 m, c = 347.2 m/s, Mach 0.0539, shear layer" in desk.text("caption-A")
    assert "absorption at 40 % humidity, 8 microphones, levels at 2 m" in desk.text("caption-A")
    assert_repeated(desk, tmp_path, monkeypatch)


@pytest.mark.long
def test_every_method_shows_its_declared_options(folder):
    desk = desk_on(folder).set(bandwidth="One line")
    for name, method in METHODS.items():
        desk.set("side-A", method=name)
        assert all(desk.parts(option.name, "side-A") for option in method.options)
        assert desk.part("weighting", "side-A").visible == method.takes("W")
        assert desk.screen.panes[0].map.settings["method"] == name and desk.text("message") == ""


@pytest.mark.parametrize(
    ("controls", "library"),
    [
        ({"method": "clean_sc", "gain": 0.3, "max_iterations": 4}, {"gain": 0.3, "max_iterations": 4}),
        ({"method": "damas_nnls", "alpha": "discrepancy", "bound_power": True}, {"bound_power": True}),
        ({"method": "max_likelihood", "rounds": 5}, {"rounds": 5}),
        ({"weighting": "iv-f", "shrinkage": 0.5, "folds": 3}, {"W": gpubf.weights.IVF(shrinkage=0.5, folds=3)}),
    ],
)
@pytest.mark.long
def test_options_arrive_and_are_exported(controls, library, folder, tmp_path, monkeypatch):
    desk = desk_on(folder).set("side-A", **controls).draw(*BOX).set(frequency=3150)
    with held_warnings():
        truth = METHODS[controls.get("method", "beamform")](spectra(folder), GRID, **library).band(3150)
    np.testing.assert_allclose(desk.screen.panes[0].map.values, truth.values, rtol=1e-6, atol=1e-12)
    assert_repeated(desk, tmp_path, monkeypatch)


@pytest.mark.long
def test_two_runs_lie_side_by_side_with_their_difference(folder, tmp_path, monkeypatch, backend):
    desk = desk_on(folder, "--std", "--backend", backend, "--sector", 0, 0.2, -0.1, 0.1, runs=("run00", "run01"))
    assert [pane.map.settings["backend"] for pane in desk.screen.panes] == [backend] * 2
    with held_warnings():
        maps = [gpubf.beamform(spectra(folder, run), GRID, backend="numpy").band(2500) for run in ("run00", "run01")]
        truth = maps[1].integrate(EDGE, backend="numpy").minus(maps[0].integrate(EDGE, backend="numpy"))
    low, high = truth.interval()[:, 0]
    assert low < 3.01 < high and f"{truth.db[0]:+.1f}" in desk.text("notes-difference")
    assert f"{low:+.1f} to {high:+.1f}" in desk.text("notes-difference")
    first, second, difference = desk.tab._maps
    assert difference.image.data["db"][0][5, 8] == pytest.approx(maps[1].minus(maps[0]).db[0, 8 * 9 + 5], abs=1e-3)
    assert first._scale.high == second._scale.high == pytest.approx(maps[1].db.max(), abs=0.02)
    if backend == "cupy":
        return
    rows = list(csv.DictReader(io.StringIO(desk.saved("save-spectra").decode())))
    cells = {(row["map"], row["kind"]): float(row["level_db"]) for row in rows if row["frequency_hz"] == "2500.0"}
    assert cells["B less A", "difference"] == pytest.approx(truth.db[0])
    assert cells["B", "sector"] - cells["A", "sector"] == pytest.approx(truth.db[0])
    assert cells["A", "microphones"] == pytest.approx(10 * np.log10(spectra(folder).autospectra[5].mean() / 4e-10))
    assert Image.open(io.BytesIO(desk.saved("save-difference"))).format == "PNG"
    assert desk.set(format="pdf").saved("save-B").startswith(b"%PDF")
    assert_repeated(desk, tmp_path, monkeypatch)
    assert "too wide" in desk.set("side-B", run="run00.h5", weighting="iv-d").text("notes-difference")
    assert "sector1" not in desk.press("remove-sector").text("notes-A")


BAD_VALUES = [
    ("mach", 2, "must be subsonic"),
    ("z", "0,6", "decimal points"),
    ("z", "60 cm", "with no unit"),
    ("z", "nan", "with no unit"),
    ("y", "", "y is empty"),
    ("y", "0", "makes no picture"),
    ("step", 0.0004, "too many to explore"),
    ("frequency", 90000, "No line lies in"),
    ("exclude", "12", "no channel 12"),
    ("exclude", "1.5", "whole numbers"),
    ("exclude", "0 1 2 3 4 5 6 7 8 9", "All channels are excluded"),
    ("dynamic-range", 80, "The range"),
    ("sector-name", " ", "a name of its own"),
    ("sector-numbers", "1 2 3", "a low and a high in x and y"),
]


@pytest.mark.long
def test_a_bad_value_leaves_the_last_good_picture(folder):
    desk = desk_on(folder).draw(*BOX)
    good, commands = desk.screen.panes[0].map, desk.exported("commands")
    for field, value, words in BAD_VALUES:
        typed = desk.part(field).value
        assert words in desk.set(**{field: value}).text("message")
        assert desk.screen.panes[0].map is good and desk.exported("commands") == commands
        assert desk.set(**{field: typed}).text("message") == ""


@pytest.mark.long
def test_an_empty_sector_has_its_message_beside_it_and_is_not_exported(folder):
    desk = desk_on(folder).draw(*BOX).draw("box", (1, 1), (2, 2))
    assert "sector2: Sector.box(x=(1.0, 2.0), y=(1.0, 2.0)) holds no point" in desk.text("notes-A")
    assert desk.screen.panes[0].sound_sectors == ["sector1"] and "sector2" not in desk.exported("campaign")
    desk.draw("move", (1.5, 1.5), (0.5, 0.4), name="sector2")
    assert desk.screen.choices.sectors["sector2"] == {"x": (0, 1), "y": (-0.1, 0.9)}
    assert desk.screen.panes[0].sound_sectors == ["sector1", "sector2"]


@pytest.mark.long
def test_the_spectrum_picks_rows_and_the_slider_moves_the_plane(folder, tmp_path, monkeypatch):
    np.savetxt(tmp_path / "outline.txt", [(0, 0), (0.1, 0.1)])
    desk = desk_on(folder, "--outline", tmp_path / "outline.txt").draw(*BOX)
    desk.tab._sidebar.row.pick(2830)  # nearer to 2500 Hz, but in the next band
    assert desk.settle().text("caption-A").startswith("3150 Hz 1/3 octave")
    assert desk.press("higher").text("caption-A").startswith("3150 Hz")
    assert desk.set(bandwidth="One line").press("lower").text("caption-A").startswith("3000 Hz, beamform")
    desk.part("move").value = 0.55
    assert "z = 0.55 m" in desk.settle().text("caption-A")
    assert desk.set(z=2).part("move").value == 2
    assert_repeated(desk.set(z=0.6), tmp_path, monkeypatch)
    assert "placed along x and y" in desk.set(z="0.4 0.8", y=0).text("notes-A")


@pytest.mark.long
def test_a_file_and_a_geometry_are_enough_and_a_faulty_channel_is_clicked_away(folder, tmp_path):
    samples = gpubf.open_recording(folder / "runs/run00.h5").read()
    samples[:, 4] = samples[:, 3]
    writers.acoular(tmp_path / "run.h5", samples, 16000)
    desk = Desk(tmp_path / "run.h5", "--mics", folder / "mics.txt", "--block-size", 64)
    assert (
        desk.text("notes-A").count("⚠") == 2
        and "only a guess" in desk.text("notes-A")
        and "duplicated: Channel 4" in desk.text("notes-A")
    )
    microphones = desk.tab._sidebar._array.microphones
    microphones.selected.indices = [4]
    assert "duplicated" not in desk.set(z=0.6).text("notes-A") and "guess" not in desk.text("notes-A")
    assert "It is excluded" in desk.text("findings") and "--exclude 4" in desk.exported("commands")
    np.testing.assert_allclose(desk.screen.panes[0].sources.value[0].point, (0.1, 0.05, 0.6), atol=0.01)
    microphones.selected.indices = [4]
    assert "10 microphones" in desk.settle().text("caption-A")


@pytest.mark.parametrize(
    ("mics", "given", "normal", "place"),
    [
        (MICS, {}, "z", 0.62),
        (MICS + np.array([0, 0, 1.2]), {}, "z", 0),
        (MICS[:, [0, 2, 1]] + np.array([5, -1, 0]), {}, "y", 0),
        (MICS, {"z": -2.0, "step": 0.1}, "z", -2),
        (MICS * [1, 0, 0], {}, "z", 0.49),
    ],
)
def test_the_first_plane_faces_the_array(mics, given, normal, place):
    grid = first_plane(mics, given)
    assert grid[normal] == pytest.approx(place, abs=0.06) and given.items() <= grid.items()
    reach = np.tan(np.radians(30)) * abs(grid[normal] - mics[:, "xyz".index(normal)].mean())
    for axis in set("xyz") - {normal}:
        centre = mics[:, "xyz".index(axis)].mean()
        np.testing.assert_allclose(grid[axis], (centre - reach, centre + reach), atol=0.05)
    assert given or 60**2 <= len(Grid.plane(**grid)) <= 125**2


@pytest.mark.long
def test_a_csm_with_a_background_and_a_box_of_points(folder, tmp_path, monkeypatch):
    spectra(folder, "run01", exclude=[1]).save(tmp_path / "loud.h5")
    spectra(folder, exclude=[1]).save(tmp_path / "quiet.h5")
    monkeypatch.chdir(tmp_path)
    desk = Desk("loud.h5", "--background", "quiet.h5", *PLANE, "--band", 2500)
    desk.set(listed_sources=0, exclude=3, z="0.5 0.7").draw(*BOX)
    loud, quiet = (spectra(folder, run, exclude=[1, 3]) for run in ("run01", "run00"))
    with held_warnings():
        truth = gpubf.beamform(loud, Grid.box((-0.3, 0.3), (-0.2, 0.2), (0.5, 0.7), 0.05), background=quiet).band(2500)
    np.testing.assert_allclose(
        desk.tab._maps[0].image.data["db"][0], truth.db.reshape(13, 9, 5).max(axis=2).T, atol=1e-4
    )
    assert "the highest over depth" in desk.text("caption-A") and "with a background" in desk.text("caption-A")
    assert f"The map reaches {truth.db.max():.1f} dB" in desk.text("notes-A")
    assert "not flat" in desk.draw("circle", (0, 0), (0.1, 0)).text("notes-A")
    (tmp_path / "elsewhere").mkdir()
    assert_repeated(desk, tmp_path / "elsewhere", monkeypatch)


@pytest.mark.long
def test_steering_vectors_fix_the_plane(folder, tmp_path, monkeypatch):
    np.save(tmp_path / "g.npy", gpubf.steering(MICS, GRID, spectra(folder).frequencies, medium=Medium(mach=0.1)))
    desk = desk_on(folder, "--steering", tmp_path / "g.npy").draw(*BOX)
    with held_warnings():
        truth = gpubf.beamform(spectra(folder), GRID, medium=Medium(mach=0.1)).band(2500)
    np.testing.assert_allclose(desk.screen.panes[0].map.values, truth.values, rtol=1e-6)
    assert not desk.study.can_move
    assert_repeated(desk, tmp_path, monkeypatch)


@pytest.mark.long
def test_a_campaigns_results_give_its_levels(folder, tmp_path, monkeypatch):
    desk = Desk(folder / "results/index.html", "--band", 2500).set(compare=True).draw(*BOX)
    assert list(desk.study.runs) == [f"run0{run}/{name}.h5" for run in "01" for name in ("clean", "weighted")]
    desk.set("side-B", run="run01/weighted.h5")
    for pane, (run, name) in zip(desk.screen.panes, (("run00", "clean"), ("run01", "weighted")), strict=True):
        rows = table(folder, recording=run, map=name, sector="edge")
        np.testing.assert_allclose(pane.spectra["sector1"].value.values, column(rows, "value_pa2"), rtol=1e-9)
        assert pane.health.value["dead"].status == "ok"
    assert "each source as a lobe" in desk.text("notes-difference")
    assert "[sectors.sector1]" in desk.exported("campaign") and "Add the sectors" in desk.exported("campaign")
    assert_repeated(desk, tmp_path, monkeypatch)


@pytest.mark.long
def test_stored_maps_in_bands_overall_and_turned(folder, tmp_path, monkeypatch):
    with held_warnings():
        turned = gpubf.clean_sc(spectra(folder), GRID.rotated("z", 30)).bands(6).a_weighted()
    turned.save(tmp_path / "turned.h5")
    gpubf.load(folder / "results/run00/weighted.h5").overall().save(tmp_path / "overall.h5")
    desk = Desk(tmp_path / "turned.h5").draw("box", (-0.01, -0.11), (0.21, 0.11))
    along = turned.grid.points @ np.array([[3**0.5, 1, 0], [-1, 3**0.5, 0]]).T / 2
    inside = (np.abs(along - (0.1, 0)) < 0.11).all(axis=1)
    np.testing.assert_allclose(
        desk.screen.panes[0].spectra["sector1"].value.values, turned.values[:, inside].sum(axis=1)
    )
    assert "dB(A)" in desk.text("notes-A") and "grid is turned" in desk.exported("campaign")
    assert "nothing to check" in desk.text("findings")
    assert "stored in bands" in desk.set(bandwidth="One line").text("message")
    both = Desk(tmp_path / "overall.h5", tmp_path / "turned.h5", "--band", 2500, "--circle", 0.1, 0.05, 0.1)
    assert both.text("caption-A").startswith("A: overall") and both.screen.comparison.map.error
    assert_repeated(both.set(compare=False), tmp_path, monkeypatch)


@pytest.mark.long
def test_newer_input_cancels_slow_work_and_another_tab_goes_on(folder):
    study = study_of(*arguments(folder))
    slow, other = Desk(study=study).set(listed_sources=0), Desk(study=study)
    slow.set("side-A", method="damas").set(sweeps=10**9, wait=False)
    while not slow.tab.worker.state.share:
        threading.Event().wait(0.01)
    slow.tab._refresh()
    assert "<progress value=" in slow.part("status").text and "Map A" in slow.text("status")
    assert "2000 Hz" in other.set(frequency=2000).text("caption-A")
    assert slow.set(sweeps=2).screen.panes[0].map.settings["sweeps"] == 2
    assert "2500 Hz" in slow.text("caption-A") and "beamform" in other.text("caption-A")


@pytest.mark.long
def test_a_fault_is_shown_and_work_that_bad_input_cut_short_is_finished(folder, monkeypatch, caplog):
    desk, reached, real = desk_on(folder), threading.Event(), Explorer._spectrum

    def slow_once(self, *arguments):
        while not reached.is_set() or desk.part("mach").value == "":
            reached.set()
            self._announce("Waiting")
        return real(self, *arguments)

    monkeypatch.setattr(Explorer, "_spectrum", slow_once)
    desk.tab._sidebar.sectors.add({"x": (0, 0.2), "y": (-0.1, 0.1)})
    assert reached.wait(60)
    assert "subsonic" in desk.set(mach=2).text("message") and desk.screen.is_complete
    monkeypatch.setattr(Maps, "_imaged", lambda *_: 1 / 0)
    assert "a fault in gpubf" in desk.set(mach=0.1).text("message") and "ZeroDivisionError" in caplog.text


@pytest.mark.long
def test_two_hundred_changes_leave_only_a_few_maps_behind(folder):
    desk, maps = desk_on(folder).set(bandwidth="One line"), []
    models, plane = len(desk.document.models), desk.part("z")
    for count in range(200):
        plane.value = str(0.6 + count / 1e4)
        maps.append(weakref.ref(desk.settle().screen.panes[0].map))
    gc.collect()
    assert sum(each() is not None for each in maps) <= 4
    assert len(desk.document.models) == models and desk.document.session_callbacks == []


def test_warnings_and_progress_stay_with_their_own_thread(backend):
    with held_warnings() as mine, warnings.catch_warnings(record=True, action="always") as issued:
        threaded_map(warn, ["one", "two", "three"], 3)
        (thread := threading.Thread(target=warn, args=["another's"])).start()
        thread.join()
    assert sorted(mine) == ["one", "three", "two"] and [str(each.message) for each in issued] == ["another's"]
    csm, shares = simulate.blocks(MICS, [simulate.Monopole((0, 0, 0.6))], [2000, 3000], noise=1), []
    with watched_by(shares.append):
        gpubf.beamform(csm, GRID, backend=backend)
    assert shares == sorted(shares) and shares[-1] == pytest.approx(1)
    with watched_by(lambda share: 1 / 0), pytest.raises(ZeroDivisionError):
        gpubf.clean_sc(csm, GRID, backend=backend)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("runs/run00.h5", "Give --mics"),
        ("runs/none.h5 --mics mics.txt", "none.h5"),
        ("runs/run00.h5 --mics mics.txt --mach 2", "subsonic"),
        ("runs/run00.h5 --mics mics.txt --gain 0.5", "--gain does not apply"),
        ("runs/run00.h5 --mics mics.txt --photo mics.txt", "photo and extent go together"),
        ("runs", "holds no campaign's maps"),
        ("campaign.toml", "view the folder of its results"),
        ("results --z 1", "--z does not apply to a stored map"),
    ],
)
def test_what_cannot_be_viewed_is_refused_at_once(words, message, folder, monkeypatch):
    monkeypatch.chdir(folder)
    assert message in command("view", *words.split(), "--no-browser", status=2)


def test_the_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "bokeh", None)
    assert 'pip install ".[view]"' in command("view", "run.h5", status=2)


def test_it_takes_every_input_option_of_map():
    outputs = {
        "output",
        "plot",
        "sheet",
        "spectrum",
        "spectrum_plot",
        "contours",
        "bands",
        "sphere",
        "source",
        "jointly",
    }
    conversions = {"density", "a_weighted", "overall", "per_metre", "scaled"}
    of_map, of_view = ({each.name for each in main.commands[name].params} for name in ("map", "view"))
    assert of_map - of_view == outputs | conversions | {"trajectory", "form"}  # a moving map has no spectra to explore
