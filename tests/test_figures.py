"""Figures for a paper, sheets, and `gpubf show`."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from PIL import Image

import gpubf
from gpubf import Grid, InputError, Sector, SourceMap, plot
from gpubf._geometry.outlines import outline_of
from tests import truth
from tests.test_cli import GRID as COMMAND_GRID
from tests.test_cli import MAP, run, spectra  # noqa: F401  a fixture

GRID = Grid.plane((-0.3, 0.3), (-0.2, 0.2), 1, 0.02)
BELL = 60 - 400 * ((GRID.points[:, :2] - (0.1, 0.06)) ** 2).sum(axis=1) / 0.5  # dB


@pytest.fixture(autouse=True)
def closed():
    yield
    plt.close("all")


def bell(offsets=(0,), grid=GRID):
    return SourceMap.from_values(4e-10 * 10 ** ((BELL + np.c_[list(offsets)]) / 10), grid, [1000, 2000][: len(offsets)])


def colour_at(ax, x, y):
    ax.figure.canvas.draw()
    pixels, (column, row) = np.asarray(ax.figure.canvas.buffer_rgba()), ax.transData.transform((x, y))
    return pixels[len(pixels) - int(row), int(column), :3].tolist()


def test_a_fixed_maximum_any_colours_and_contours():
    ax = bell().plot(vmax=66, dynamic_range=12, cmap="Greys", contours=4)
    cells, contours = ax.collections
    assert cells.get_clim() == (54, 66) and contours.levels.tolist() == [54, 58]
    assert colour_at(ax, 0.1, 0.06) == pytest.approx(255 * np.array(plt.get_cmap("Greys")(0.5)[:3]), abs=2)
    radii = np.linalg.norm(contours.get_paths()[1].vertices - (0.1, 0.06), axis=1)
    assert radii == pytest.approx(0.05, abs=0.002)


@pytest.mark.parametrize("turned", [False, True])
def test_the_photograph_shows_through_the_floor_the_right_way_up(turned, tmp_path):
    pixels = np.zeros((20, 30, 3), np.uint8)
    pixels[:10, :15], pixels[10:, :15] = (255, 0, 0), (0, 0, 255)
    tags = Image.Exif()
    tags[0x0112] = 6 if turned else 1  # as a camera held upright stores it
    Image.fromarray(np.rot90(pixels) if turned else pixels).save(tmp_path / "photo.png", exif=tags)
    ax = bell().plot(photo=tmp_path / "photo.png", extent=(-0.6, 0.6, -0.4, 0.4), cmap="Greys_r", opacity=0.5)
    assert colour_at(ax, -0.2, 0.1) == [255, 0, 0] and colour_at(ax, -0.2, -0.1) == [0, 0, 255]
    assert colour_at(ax, 0.1, 0.06) == pytest.approx([128] * 3, abs=2) and ax.get_xlim() == pytest.approx((-0.31, 0.31))
    with pytest.raises(gpubf.OutputError, match="is an input"):
        bell().plot(photo=tmp_path / "photo.png", extent=(-1, 1, -1, 1), path=tmp_path / "photo.png")


def test_outlines_and_sectors_lie_where_they_are(tmp_path):
    (tmp_path / "edge.csv").write_text("x [mm];y [mm]\n100;-150\n120,5;150")
    sectors = {"$lat_": Sector.box(x=(0, 0.1), y=(-0.1, 5))}
    ax = bell().plot(outline=[tmp_path / "edge.csv", [(0, 0, 1), (0.1, 0.1, 1)]], sectors=sectors)
    first, second, box = (line.get_xydata() for line in ax.lines)
    assert np.allclose(first, [(0.1, -0.15), (0.1205, 0.15)]) and np.allclose(second, [(0, 0), (0.1, 0.1)])
    assert np.allclose([box.min(axis=0), box.max(axis=0)], [(0, -0.1), (0.1, 0.2)])
    assert ax.texts[0].get_text() == "$lat_" and colour_at(ax, -0.2, 0) == [255] * 3
    with pytest.warns(gpubf.GpubfWarning, match="outline does not cross the map"):
        bell().plot(outline=[(100, -150), (120, 150)])


@pytest.mark.parametrize("degrees", [0, 25])
@pytest.mark.parametrize(
    "sector",
    [
        Sector.box(x=(-0.111, 0.153), y=(0.011, 0.111)),
        Sector.circle((0.013, 0.02), 0.111),
        Sector.sphere((0.013, 0.02, 1.08), 0.141),
        Sector.polygon([(-0.211, -0.111), (0.205, -0.053), (0.011, 0.007), (0.013, 0.171)]),
    ],
    ids=repr,
)
def test_a_drawn_sector_surrounds_just_the_points_that_it_holds(sector, degrees):
    from matplotlib.path import Path as Polygon

    turn = ((1, 2, 0.5), degrees, (0.1, 0, 0.9))
    grid, turned, view = GRID.rotated(*turn), sector.rotated(*turn), np.eye(3)[:2]
    assert np.array_equal(turned.contains(grid), sector.contains(GRID))
    inside = Polygon(outline_of(turned, grid, view)).contains_points(grid.points @ view.T)
    assert np.array_equal(inside, sector.contains(GRID))


@pytest.mark.parametrize("flat", [{"outline": [(-1, 0), (1, 0)]}, {"photo": np.eye(2), "extent": (-1, 1, -1, 1)}])
def test_what_is_flat_gets_a_warning_on_a_tilted_grid(flat):
    with pytest.warns(gpubf.GpubfWarning, match="This grid is tilted"):
        bell(grid=GRID.rotated("y", 10)).plot(**flat)


def test_a_difference_is_drawn_where_the_maps_are_loud():
    ax = bell([-3]).minus(bell()).plot(dynamic_range=6)
    red, _, blue = colour_at(ax, 0.1, 0.06)
    assert ax.collections[0].get_clim() == (-3, 3) and blue > 2 * red and colour_at(ax, -0.2, 0) == [222] * 3


def test_a_sheet_shares_a_scale_in_each_band():
    maps = {"$a_": bell([0, -10]), "b": bell([-3, -5])}
    figure = plot.sheet(maps, dynamic_range=10)
    panels, bars = figure.axes[:4], figure.axes[4:]
    assert np.allclose([ax.collections[0].get_clim() for ax in panels], [(50, 60), (45, 55)] * 2) and len(bars) == 2
    assert [ax.get_title() for ax in panels[:2]] == ["1000 Hz", "2000 Hz"] and panels[2].get_ylabel().startswith("b\n")
    assert [ax.collections[0].get_array().max() for ax in panels] == pytest.approx([60, 50, 57, 55])
    figure.canvas.draw()
    for options, top in (({"one_scale": True}, 60), ({"vmax": 70}, 70)):
        *panels, _ = plot.sheet(list(maps.values()), **options).axes
        assert [ax.collections[0].get_clim()[1] for ax in panels] == pytest.approx([top] * 4)


@pytest.mark.parametrize(
    ("work", "message"),
    [
        (lambda: bell().plot(cmap="virdis"), "matplotlib lacks"),
        (lambda: bell().plot(photo=np.zeros((2, 2))), "go together"),
        (lambda: bell().plot(photo="none.png", extent=(0, 1, 0, 1)), "does not exist"),
        (lambda: bell().plot(contours=0.001), "Raise it"),
        (lambda: bell(grid=GRID.points).plot(contours=3), "need a plane or a box"),
        (lambda: bell().plot(sectors=Sector.box(x=(5, 6))), "holds no point"),
        (lambda: plot.sheet([bell(), bell().a_weighted()]), "Convert both alike"),
        (lambda: plot.sheet([bell([0, 0]), bell()]), "No row lies at 2000 Hz"),
        (lambda: plot.sheet([bell([0, 0]).overall(), bell().overall()]), "Select alike"),
        (lambda: plot.sheet([]), "takes 1 to"),
    ],
)
def test_what_cannot_be_drawn_is_refused(work, message):
    with pytest.raises(InputError, match=message):
        work()


def test_microphone_spectra():
    samples = np.random.default_rng(0).standard_normal((40_000, 3)) * (1, 0, 2)
    csm = gpubf.cross_spectra(gpubf.open_recording(samples, sample_rate=2000, exclude=[1]), block_size=16)
    *each, mean = (line.get_ydata() for line in csm.plot(density=True).lines)
    assert len(each) == 2 and mean == pytest.approx([truth.db(2.5 / 1000 / 4e-10)] * 7, abs=0.2)
    assert csm.plot([2]).lines[0].get_ydata() == pytest.approx(truth.db(csm.autospectra[:, 1] / 4e-10))
    with pytest.raises(InputError, match="no channel 1"):
        csm.plot([1])


@pytest.mark.filterwarnings("ignore::gpubf.GpubfWarning")
class TestCommands:
    @pytest.fixture(autouse=True)
    def stored(self, spectra):  # noqa: F811
        self.map = gpubf.beamform(spectra[0], COMMAND_GRID, std=True)
        self.map.save("a.h5")
        self.map.scaled(2).save("b.h5")

    @pytest.fixture
    def figures(self, monkeypatch):
        """The figures that are saved."""
        saved, real = [], plt.Figure.savefig
        monkeypatch.setattr(plt.Figure, "savefig", lambda own, *a, **k: (saved.append(own), real(own, *a, **k)))
        return saved

    @pytest.mark.parametrize("command", [MAP, "show a.h5"])
    @pytest.mark.parametrize(
        ("flags", "step"),
        [
            ("--density --band 3150", lambda rows: rows.band(3150).density()),
            ("--a-weighted --overall", lambda rows: rows.a_weighted().overall()),
            ("--per-metre 0.2 --scaled 3 --bands", lambda rows: rows.bands().per_metre(0.2).scaled(3)),
        ],
    )
    def test_the_quantities_arrive(self, command, flags, step):
        output = run(f"{command} {flags} --sphere 0.1 0 0.6 0.08 -o m.h5 --spectrum s.h5")
        expected = step(self.map).integrate(Sector.sphere((0.1, 0, 0.6), 0.08))
        assert truth.miss(gpubf.load("m.h5").values, step(self.map).values) < 1e-6
        assert truth.miss(gpubf.load("s.h5").values, expected.values) < 1e-6
        assert f"{expected.db[0]:.1f} {expected._db_unit}" in output

    @pytest.mark.parametrize("command", [MAP, "show a.h5"])
    @pytest.mark.long
    def test_the_look_arrives(self, command, figures):
        Image.new("L", (4, 4)).save("photo.png")
        Path("edge.csv").write_text("x,y\n0,-0.1\n0,0.1")
        look = (
            "--vmax 90 --dynamic-range 20 --cmap Greys --contours 2 --photo photo.png --extent -1 1 -2 2 --opacity 0.5"
        )
        run(f"{command} {look} --outline edge.csv --sector 0 0.2 -0.1 0.1 --plot p.png --sheet s.pdf")
        for ax in (figure.axes[0] for figure in figures):
            assert ax.collections[0].get_clim() == (70, 90) and ax.collections[0].cmap(0.0) == (1, 1, 1, 0.5)
            assert list(ax.images[0].get_extent()) == [-1, 1, -2, 2] and np.diff(ax.collections[-1].levels)[0] == 2
            assert [line.get_gid() for line in ax.lines] == ["outline", "sector"]
        assert len(figures) == 2 and len(figures[1].axes) == 3 + 1

    @pytest.mark.filterwarnings("default:The curves hold")
    def test_curves_of_unlike_bandwidths_get_a_warning(self):
        run("show a.h5 --circle 0.1 0 0.08 --spectrum lines.h5")
        run("show a.h5 --circle 0.1 0 0.08 --spectrum bands.h5 --bands")
        assert "bands of 1/3 octave and lines of 250 Hz" in run("show lines.h5 bands.h5 --plot p.png")
        assert "Warning" not in run("show lines.h5 bands.h5 --density --plot p.png")

    @pytest.mark.long
    def test_several_maps_and_their_difference(self, figures):
        run("show a.h5 b.h5 --fmin 3200 --circle 0.1 0 0.08 --sheet s.png --spectrum-plot c.png")
        curves, sheet = figures
        assert len(curves.axes[0].lines) == 2 and [ax.get_ylabel()[0] for ax in sheet.axes[:4:2]] == ["a", "b"]
        assert "-3.0 dB   95 %" in run(
            "show a.h5 --minus b.h5 --circle 0.1 0 0.08 -o d.h5 --spectrum d.csv --plot d.png"
        )
        assert gpubf.load("d.h5").db[0, 6 * 5 + 2] == pytest.approx(-3.0103, abs=1e-4)
        run("show d.h5 --plot again.png")

    @pytest.mark.long
    def test_spectra_of_sectors_and_of_microphones(self, figures):
        for name in "ab":
            run(f"show {name}.h5 --circle 0.1 0 0.08 --spectrum s{name}.h5")
        assert "dB(A)" in run("show sa.h5 sb.h5 --a-weighted --plot p.png")
        assert "+3.0 dB" in run("show sb.h5 --minus sa.h5 --overall -o d.csv")
        run("csm run.h5 -o csm.h5 --plot p.png")
        run("show csm.h5 --density --plot p.png")
        assert [figure.axes[0].get_ylabel().split()[0] for figure in figures] == ["dB(A)", "dB", "dB/Hz"]

    @pytest.mark.parametrize(
        ("line", "message"),
        [
            ("show a.h5 -o a.h5", "is an input"),
            ("show a.h5 b.h5 -o c.h5", "does not apply to several files"),
            ("show a.h5 b.h5 --plot p.png", "use --sheet"),
            ("show a.h5 --vmax 3", "needs a picture"),
            ("show a.h5 --overall --density", "Give one of them"),
            ("show run.h5", "not saved by gpubf"),
            (f"{MAP} --plot p.png --cmap nope -o c.h5", "matplotlib lacks"),
            (f"{MAP} --mesh wing.stl", "--x has no effect"),
            ("map run.h5 --x 0 1", "needs --x, --y, --z and --step, or a --mesh"),
        ],
    )
    def test_refusals(self, line, message):
        assert message in run(line, 2) and not Path("c.h5").exists()
