"""The run table: as people save it, its faults, and that each of its settings arrives."""

import csv
import datetime
import shutil

import numpy as np
import openpyxl
import pytest

import gpubf
from gpubf import InputError, Medium, simulate
from gpubf._campaign.campaign_file import read_plan
from tests import truth, writers
from tests.campaigns import column, run_here, table

MICS, GRID = simulate.spiral(8, 0.5), gpubf.Grid.plane((-0.1, 0.2), (-0.1, 0.1), 0.6, 0.05)
LINES = {"block_size": 128, "fmin": 1800, "fmax": 2800}
CAMPAIGN = """
runs = "runs.csv"
mics = "mics.txt"
spectra = { block_size = 128, fmin = 1800, fmax = 2800 }
grid = { x = [-0.1, 0.2], y = [-0.1, 0.1], z = 0.6, step = 0.05 }
model = { axis = "y", about = [-0.1, 0, 0.6], length = 0.2 }
report = { proportional = true }
maps.plain = {}
sectors.edge = { x = [0, 0.2], z = [0.59, 0.61], source = [0.1, 0, 0.6] }
"""
ROWS = [
    ["recording", "mach", "temperature", "pressure", "background", "exclude", "angle", "baseline", "serration"],
    ["runs/a.h5", 0.147, 293.15, 101325, "runs/empty.h5", "1 7", 4, "", "none"],
    ["runs/b.h5", 0.146, 294.5, 99800, "runs/empty.h5", 3, -2.5, "runs/a.h5", "sägezahn, 5 mm"],
]
WARNED = pytest.mark.filterwarnings("ignore::gpubf.GpubfWarning")


@pytest.fixture(scope="module")
def recordings(tmp_path_factory):
    folder = tmp_path_factory.mktemp("table")
    (folder / "runs").mkdir()
    np.savetxt(folder / "mics.txt", MICS)
    np.savetxt(folder / "gains.txt", np.linspace(1, 2, 8))
    for seed, name in enumerate(("empty", "a", "b", "c", "d")):
        sources = [simulate.Monopole((0.1, 0, 0.6), seed)]
        samples = simulate.recording(MICS, sources, duration=0.5, sample_rate=8000, noise=1.0, seed=seed).read()
        writers.acoular(folder / f"runs/{name}.h5", samples, 8000)
    return folder


@pytest.fixture
def lab(recordings, tmp_path):
    return shutil.copytree(recordings, tmp_path / "lab")


def written(folder, text, more="", campaign=CAMPAIGN):
    (folder / "campaign.toml").write_text(campaign + more)
    if text is not None:
        (folder / "runs.csv").write_bytes(text if isinstance(text, bytes) else text.encode())
    return folder


def planned(folder, text, more="", campaign=CAMPAIGN):
    return read_plan(written(folder, text, more, campaign) / "campaign.toml")


def as_text(rows, separator=",", mark=".", quote=""):
    def cell(value):
        text = str(value).replace(".", mark) if isinstance(value, float) else str(value)
        return f'"{text}"' if quote or separator in text else text

    return "".join(separator.join(map(cell, row)) + "\n" for row in rows)


def workbook(folder, rows, edit=lambda book: None):
    """Save a workbook under the table's name, since readers go by content."""
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append([None if cell == "" else cell for cell in row])
    edit(book)
    book.save(folder / "runs.csv")


def meaning(plan):
    """Return all that the rows say, with numbers rounded as a change of unit needs."""

    def rounded(value):
        return round(value, 9) if isinstance(value, float) else value

    return [
        (run.path, run.baseline, *run.own.values(), *map(rounded, run.given.values())) for run in plan.runs.values()
    ]


TITLED = [["Recording list; slat test, March"], [], [""] * 9, ROWS[0], [], ROWS[1], [""] * 9, ROWS[2], []]
GERMAN = as_text(TITLED, ";", ",")


@pytest.mark.parametrize(
    "saved",
    [
        GERMAN,
        GERMAN.replace("\n", "\r\n").encode("cp1252"),
        GERMAN.replace("1 7", "1,7").replace("101325", "101.325,0").replace("99800", "99 800"),
        "sep=;\n" + GERMAN.replace("runs/", "runs\\"),
        as_text(TITLED, "\t", ",").encode("utf-16"),
        as_text(ROWS, ",", ",", '"').encode("utf-8-sig"),
        as_text(ROWS, "|").replace("|", " | ").replace("\n", "\r"),
        "# made by a script\n# " + as_text(ROWS).replace("1 7", '"[1, 7]"').replace(",3,", ",3.0,") + "# runs/c.h5,0.2",
        as_text([ROWS[0], ROWS[1], ROWS[0], ROWS[2]]).replace('runs/a.h5,"', 'a,"').replace("-2.5", "−2.5°"),
        as_text([[cell.upper() for cell in ROWS[0]], *ROWS[1:]]).replace(",,", ",-,"),
        as_text([["", *row, "", ""] for row in ROWS], ";"),
        as_text(ROWS).replace("temperature", "Temperature [°C]").replace("293.15", "20").replace("294.5", "21.35"),
        as_text([ROWS[0], ["", "[-]", "K", "hPa", "", "", "deg", "", ""], *ROWS[1:]])
        .replace("101325", "1013.25")
        .replace("99800", "998"),
    ],
    ids=range(13),
)
def test_text_as_people_save_it(lab, saved):
    assert meaning(planned(lab, saved)) == meaning(planned(lab, as_text(ROWS)))


def test_a_workbook_and_a_german_table_give_the_same_numbers(lab):
    run_here(written(lab, as_text(ROWS)))
    expected = (lab / "results/levels.csv").read_bytes()
    for save in (
        lambda: written(lab, GERMAN),
        lambda: workbook(lab, TITLED, lambda book: book.create_sheet("Notes", 0)),
    ):
        save()
        assert run_here(lab).maps == [] and (lab / "results/levels.csv").read_bytes() == expected


def test_merged_cells_reach_all_their_rows_and_a_sheet_can_be_chosen(lab):
    def edit(book):
        book.active.merge_cells("B2:B3")
        book.copy_worksheet(book.active).title = "Tuesday"

    workbook(lab, ROWS, edit)
    with pytest.raises(InputError, match="in the sheets 'Sheet', 'Tuesday'"):
        planned(lab, None)
    assert planned(lab, None, 'sheet = "Tuesday"').runs["b"].given["mach"] == 0.147


@pytest.mark.parametrize(
    ("cell", "value", "message"),
    [
        ("B3", "#DIV/0!", "mach is '#DIV/0!'"),
        ("B3", "=B2*2", "formula without its value"),
        ("E3", "#REF!", "background '#REF!' does not exist"),
        ("F3", 1.7, "no list of channels"),
        ("F3", datetime.date(2026, 3, 5), "no list of channels"),
        ("G3", datetime.date(2026, 5, 2), "angle is '2026-05-02'"),
        ("G3", True, "angle is 'TRUE'"),
    ],
)
def test_what_a_spreadsheet_spoils_is_refused(lab, cell, value, message):
    workbook(lab, ROWS, lambda book: book.active.__setitem__(cell, value))
    with pytest.raises(InputError, match=f"row 3: .*{message}"):
        planned(lab, None)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Title\n\nrecording\nruns/a.h5\nruns/x.h5\nruns/y.h5", "row 5: the recording 'runs/x.h5' does not.*\n.*row 6"),
        ("recording,background\nruns/a.h5,x.h5", "row 2: the background 'x.h5' does not exist"),
        ("recording,calibration\nruns/a.h5,x.xml", "row 2: the calibration 'x.xml' does not exist"),
        ("recording\nruns/a.h5\nruns/b.h5\n./runs/a.h5", "row 4: the run a.h5 stands in row 2 already"),
        ("recording,baseline\nruns/a.h5,\nruns/b.h5,runs/c.h5", "row 3: the baseline 'runs/c.h5' is no run"),
        ("recording,mach\n,0.1", "row 2: it names no recording"),
        ("recording,mach,note\nruns/a.h5,0,1,", "row 2: it has 4 cells"),
        ("recording,mach\nruns/a.h5,50", "row 2: The Mach number is 50"),
        ("recording,angle\nruns/a.h5,2.5-", "row 2: angle is '2.5-'"),
        ('recording,note\nruns/a.h5,"slit\nruns/b.h5,comb', "row 2: a quote opens a cell"),
        ("recording,mach\nruns/a.h5,n/a", "row 2: mach is 'n/a'"),
        ("recording,mach,speed\nruns/a.h5,0.1,50", "row 2: speed is 50 m/s, but mach gives 34.3"),
        ("recording,temperature\nruns/a.h5,21", "row 2: temperature is in kelvin"),
        ("recording,humidity\nruns/a.h5,0.45", "row 2: humidity is 0.45, but counts in per cent"),
        ("recording;mach;pressure\nruns/a.h5;0,1;101.325", "row 2: 101.325 may have decimals or thousands"),
        ("recording;exclude\nruns/a.h5;3,0", "row 2: exclude is 3,0"),
        ("recording,start,stop\nruns/a.h5,2,1", "row 2: start and stop"),
        ("recording,speed [furlongs]\nruns/a.h5,3", "speed has the unit 'furlongs'"),
        ("recording,Mach,mach\nruns/a.h5,0,0", "two columns named mach"),
        ("file,mach\nruns/a.h5,0", "no column named recording"),
        ("recording,mach\n\n", "no row under its header"),
    ],
)
def test_a_fault_is_named_with_its_row_before_any_work(lab, text, message):
    with pytest.raises(InputError, match=message):
        planned(lab, text)
    assert not (lab / "results").exists()


def test_an_angle_needs_an_axis_and_a_grid_that_can_turn(lab):
    text = "recording,angle\nruns/a.h5,0\nruns/b.h5,4"
    with pytest.raises(InputError, match="row 3: angle needs the axis"):
        planned(lab, text, campaign=CAMPAIGN.replace("model =", "# "))
    with pytest.raises(InputError, match="row 3: angle turns the grid, but the steering"):
        planned(lab, text, 'maps.own = { steering = "g.npy" }')


@pytest.mark.parametrize(
    ("text", "message"),
    [
        *(
            (f"recording,{name}\nruns/a.h5,1", "counts as your own")
            for name in ("Mach number", "backgroud", "U", "AoA")
        ),
        ("recording,mach\nruns/a.h5,0.1\nruns/b.h5,", "row 3: mach or speed is empty"),
        ("recording,angle\nruns/a.h5,4\nruns/b.h5,", "row 3: angle is empty"),
        ("recording,mach,note\nruns/a.h5,0.1", "row 2: it has 2 cells under 3"),
        ("recording;mach\nruns/a.h5;0;1", "row 2: the cell '1' has no heading"),
        ("recording,temperature\nruns/a.h5,75", "counts as 75 K"),
        ("recording,background,calibration\nruns/a.h5,runs/d.h5,1\nruns/b.h5,runs/d.h5,2", "2 different calibrations"),
    ],
)
def test_a_doubt_is_a_warning(lab, text, message):
    with pytest.warns(gpubf.GpubfWarning, match=message):
        planned(lab, text)


def spectra(lab, name, **opening):
    return gpubf.cross_spectra(gpubf.open_recording(lab / f"runs/{name}.h5", mics=MICS, **opening), **LINES)


@WARNED
@pytest.mark.parametrize(
    ("heading", "cell", "air", "expected"),
    [
        ("mach", "0.1", "", Medium(mach=0.1)),
        ("mach", "0.1", "mach = [0, -0.3, 0]", Medium(mach=(0, -0.1, 0))),
        ("mach", "0 0.1 0", "mach = 0.3", Medium(mach=(0, 0.1, 0))),
        ("mach", "", "mach = 0.3", Medium(mach=0.3)),
        ("speed [km/h]", "180", "c = 400, mach = -0.3", Medium(400, -0.125)),
        ("Speed of sound", "330", "c = 400", Medium(330)),
        ("temperature", "310", "c = 400", Medium(temperature=310)),
        ("humidity;pressure", "20;2 bar", "", Medium(humidity=20, pressure=2e5)),
        ("alpha;c", "4;0.3", "", Medium()),
    ],
)
def test_the_air_arrives(lab, heading, cell, air, expected):
    run_here(written(lab, f"recording;{heading}\nruns/a.h5;{cell}", f"medium = {{ {air} }}"))
    direct = gpubf.beamform(spectra(lab, "a"), GRID, medium=expected)
    assert truth.miss(gpubf.load(lab / "results/a/plain.h5").values, direct.values) < 1e-12


@WARNED
def test_each_run_has_its_own_channels_calibration_span_and_background(lab):
    text = """recording,background,exclude,calibration,start,stop
        runs/a.h5,runs/empty.h5,1 7,,0.1,0.4
        runs/b.h5,runs/empty.h5,none,,,
        runs/c.h5,runs/empty.h5,,gains.txt,,
        runs/d.h5,none,5-6,3,,"""
    campaign = CAMPAIGN.replace("maps.plain = {}", 'exclude = [2]\nmaps.plain = { background = "runs/d.h5" }')
    assert len(run_here(written(lab, text, campaign=campaign)).spectra) == 6
    openings = {
        "a": {"exclude": [1, 7]},
        "b": {},
        "c": {"exclude": [2], "calibration": lab / "gains.txt"},
        "d": {"exclude": [5, 6], "calibration": 3},
    }
    for name, opening in openings.items():
        csm = spectra(lab, name, **opening, **({"start": 0.1, "stop": 0.4} if name == "a" else {}))
        direct = gpubf.beamform(csm, GRID, background=None if name == "d" else spectra(lab, "empty", **opening))
        assert truth.miss(gpubf.load(lab / f"results/{name}/plain.h5").values, direct.values) < 1e-12, name


@WARNED
def test_a_background_with_a_row_is_opened_by_that_row_and_only_once(lab):
    text = "recording,background,calibration,exclude,stop\nruns/a.h5,runs/empty.h5,2,4,\nruns/empty.h5,,1.5,,0.3"
    assert run_here(written(lab, text)).spectra == {"a", "empty"}
    background = spectra(lab, "empty", calibration=1.5, stop=0.3, exclude=[4])
    direct = gpubf.beamform(spectra(lab, "a", calibration=2, exclude=[4]), GRID, background=background)
    assert truth.miss(gpubf.load(lab / "results/a/plain.h5").values, direct.values) < 1e-12


@WARNED
def test_the_grid_the_sector_and_its_source_follow_the_model(lab):
    run_here(written(lab, "recording,angle\nruns/a.h5,30"))
    stored, turn = gpubf.load(lab / "results/a/plain.h5"), np.radians(30)
    place = (-0.1 + 0.2 * np.cos(turn), 0, 0.6 - 0.2 * np.sin(turn))
    assert stored.grid.points[4 * 5 + 2] == pytest.approx(place)
    direct = stored.integrate(gpubf.Sector.box(x=(-0.1 + 0.099 * np.cos(turn), 1)), source=place)
    assert column(table(lab, sector="edge"), "value_pa2") == pytest.approx(direct.bands(proportional=True).values)


@pytest.mark.long
def test_a_shared_background_comes_once_and_a_changed_row_redoes_only_its_run(lab):
    rows = [["recording", "speed", "background", "exclude", "angle", "baseline", "note"]]
    rows += [[f"runs/{name}.h5", 30, "runs/empty.h5", "", 0, "", ""] for name in "abc"]
    assert run_here(written(lab, as_text(rows))).spectra == {"a", "b", "c", "_empty"}
    for index, value, spectra, maps in (
        (1, 31, "", "b"),
        (3, 2, "b", "b"),
        (4, 1, "", "b"),
        (5, "a", "", ""),
        (6, "x", "", ""),
    ):
        rows[2][index] = value
        outcome = run_here(written(lab, as_text(rows)))
        assert outcome.spectra == set(spectra) and [run for run, _ in outcome.maps] == list(maps), rows[0][index]
    assert "differs from that of its baseline, a, by +3.3%" in (lab / "results/index.html").read_text()
    assert {row["recording"]: row["warnings"] for row in table(lab)} == {"a": "0", "b": "1", "c": "0"}
    assert run_here(written(lab, as_text([rows[0], *rows[:0:-1]]))).maps == []


def test_a_table_stands_beside_patterns_and_in_a_folder_of_its_own(lab):
    (lab / "runs/log.csv").write_text("recording,mach,background,baseline\na.h5,0.1,empty.h5,b")
    plan = planned(lab, None, 'recordings = ["runs/*"]', CAMPAIGN.replace("runs.csv", "runs/log.csv"))
    assert {label: run.flow for label, run in plan.runs.items()} == {"a": {"mach": 0.1}, "b": {}, "c": {}, "d": {}}


def test_cells_stay_text_in_the_csv(lab):
    rows = [["recording", "=id", "sector", "c"], ["runs/a.h5", "007", "=1+1", "-4"]]
    run_here(written(lab, as_text(rows)))
    with (lab / "results/levels.csv").open() as file:
        header, *body = file.read().splitlines()
    assert next(csv.reader([header]))[-3:] == ["'=id", "run_sector", "c"] and body[0].endswith('"007","\'=1+1","-4"')


@WARNED
@pytest.mark.parametrize(
    ("columns", "more", "groups"),
    [
        ({"flap": "uUdd", "id": "1234", "nominal": "lhlh"}, "", {"flap = u": "a; b", "flap = d": "c; d"}),
        ({"baseline": ["", "", "a", "b"]}, "", {"all": "a; b", "all, with a baseline": "c; d"}),
        ({"background": ["", "", "runs/a.h5", "runs/b.h5"]}, "", {"all": "c; d"}),
        ({"angle": [4, 4.1, 8, 7.9]}, "", {"angle = 4.1": "a; b", "angle = 8": "c; d"}),
        ({"flap": "uudd", "day": "1111"}, 'group_by = ["Day"], ', {"day = 1": "a; b; c; d"}),
    ],
)
def test_an_exponent_is_fitted_to_runs_that_differ_in_speed_alone(lab, columns, more, groups):
    cells = {"recording": [f"runs/{name}.h5" for name in "abcd"], "speed": [5, 10, 5, 10], **columns}
    rows = [list(cells), *zip(*cells.values(), strict=True)]
    run_here(written(lab, as_text(rows), campaign=CAMPAIGN.replace("proportional", more + "proportional")))
    assert {row["group"]: row["runs"] for row in table(lab, "levels-exponents.csv", kind="overall")} == groups


@WARNED
@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["clean", "comb", "slit"], "a, b, c share one exponent, although they differ in 'note'"),
        (["", "mic 3 dead", ""], "No exponent holds the run(s) b,"),
        (["R1", "R2", "R3"], None),
    ],
)
def test_a_grouping_that_is_unsure_is_told(lab, cells, message):
    rows = [["recording", "speed", "note"], *zip((f"runs/{name}.h5" for name in "abc"), (5, 7, 9), cells, strict=True)]
    doubts = run_here(written(lab, as_text(rows))).doubts
    assert doubts == [] if message is None else message in doubts[0]
    assert table(lab, "levels-exponents.csv")[0]["differ_in"] == ("note" if all(cells) else "")


def test_a_unit_in_a_cells_format_counts(lab):
    def edit(book):
        for cell, shown in zip(book.active[2][1:], ('0.0" km/h"', "0%", r"0\ \°\C", '0"%"'), strict=True):
            cell.number_format = shown

    workbook(
        lab, [["recording", "speed", "humidity", "temperature", "porosity"], ["runs/a.h5", 108, 0.45, 20, 7]], edit
    )
    (run,) = planned(lab, None).runs.values()
    assert run.given == pytest.approx({"speed": 30, "humidity": 45, "temperature": 293.15})
    assert run.own == {"porosity": "7 %"}
