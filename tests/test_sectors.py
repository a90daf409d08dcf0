"""A sector's level with a line that goes on beyond it, and with no reference at all."""

import numpy as np
import pytest

import gpubf
from gpubf import GpubfWarning, Grid, Sector, simulate, weights
from tests import truth
from tests.scenes import along, exact_csm, figure_in, planted, scene

LINES = [1000, 2000, 4000, 8000, 16000]
AREA, SECTOR = ((-0.35, -0.15), (-0.12, 0.12), 0.68), Sector.box(x=(-0.33, -0.17), y=(-0.1, 0.1))
CENTRE = np.array([-0.246, 0.003, 0.68])
SHAPES = {
    "one": ([CENTRE], [1]),
    "two": ([CENTRE - (0.03, 0.05, 0), CENTRE + np.array([0.02, 0.04, 0])], [0.7, 0.3]),
    "line": (along((-0.246, -0.1, 0.68), (-0.246, 0.1, 0.68), 60), np.full(60, 1 / 60)),
    "patch": (Grid.plane((-0.296, -0.196), (-0.06, 0.06), 0.68, 0.01 / 1.5).points, np.full(304, 1 / 304)),
}


@pytest.fixture(scope="module")
def mics(airfoil):
    return gpubf.read_mics(airfoil["mics"])


@pytest.mark.parametrize("W", ["conventional", "iv-d"])
@pytest.mark.parametrize(
    ("ends", "sector", "inside"),
    [
        ([(-0.246, -0.3, 0.68), (-0.246, 0.3, 0.68)], SECTOR, 0.2),
        ([(-0.246, 0, 0.68), (-0.246, 2, 0.68)], SECTOR, 0.1),
        ([(-0.55, -0.4, 0.68), (0.05, 0.4, 0.68)], Sector.circle((-0.25, 0), 0.07), 0.14),
    ],
)
def test_an_edge_longer_than_its_sector_reads_the_part_inside(mics, ends, sector, inside, W):
    length = np.linalg.norm(np.subtract(*ends))
    csm = exact_csm(mics, along(*ends, 700), np.full(700, length / 700), LINES, n_blocks=1000)
    spectrum = gpubf.beamform(csm, Grid.plane(*AREA, 0.015), W).integrate(sector, source=ends)
    assert np.abs(truth.db(spectrum.values / inside)).max() < 0.05


def test_the_part_inside_has_its_error_bar_and_its_own_distance(backend):
    ends, sector = [(0, -0.3, 0.7), (0, 0.9, 0.7)], Sector.box(x=(-0.1, 0.1), y=(-0.1, 0.1))
    csm = planted(simulate.spiral(12), along(*ends, 60), np.full(60, 0.02), [2000] * 60, noise=0.3, blocks=200)
    result = gpubf.beamform(csm, Grid.plane((-0.1, 0.1), (-0.1, 0.1), 0.7, 0.04), reference=(0, 0, 0), backend=backend)
    spectrum = result.integrate(sector, source=ends, backend=backend)
    assert spectrum.values.mean() == pytest.approx(0.2 / 0.7**2, rel=0.04)
    assert spectrum.std.mean() == pytest.approx(spectrum.values.std(), rel=0.25)


@pytest.mark.parametrize("step", [0.01, 0.015])
@pytest.mark.parametrize("shape", SHAPES)
def test_without_a_reference_any_shape_reads_its_level(mics, shape, step):
    csm = planted(mics, *SHAPES[shape], LINES, noise=0.2)
    spectrum = gpubf.beamform(csm, Grid.plane(*AREA, step)).integrate(SECTOR)
    assert np.abs(truth.db(spectrum.values)).max() < 1


@pytest.mark.parametrize("given", ["points", "list", "vectors"])
@pytest.mark.parametrize("shape", ["one", "line"])
def test_a_grid_that_does_not_resolve_the_lobe_is_warned_of(mics, shape, given):
    grid = Grid.plane((-0.321, -0.15), (-0.102, 0.12), 0.68, 0.03)
    options = {"steering": gpubf.steering(mics, grid, LINES)} if given == "vectors" else {}
    result = gpubf.beamform(exact_csm(mics, *SHAPES[shape], LINES), grid.points if given == "list" else grid, **options)
    with pytest.warns(GpubfWarning, match="too coarse for the main lobe at (8000, )?16000 Hz, so"):
        errors = truth.db(result.integrate(SECTOR).values)
    assert np.abs(errors[:-1]).max() < 1 < abs(errors[-1])


def test_a_line_that_hides_between_the_points_is_warned_of(mics):
    csm = planted(mics, *SHAPES["line"], [16000], noise=2, blocks=500)
    result = gpubf.beamform(csm, Grid.plane((-0.321, -0.15), (-0.102, 0.12), 0.68, 0.05))
    with pytest.warns(GpubfWarning, match="too coarse for the main lobe at 16000 Hz"):
        assert result.integrate(Sector.box(x=(-0.28, -0.21))).values[0] < 0.1


class TestLeakage:
    grid, ends = Grid.plane((-0.45, -0.05), (-0.3, 0.3), 0.68, 0.02), [(-0.246, -0.3, 0.68), (-0.246, 0.3, 0.68)]
    size = r"roughly (\S+) dB"

    @pytest.mark.parametrize("source", [None, [(-0.246, -0.1, 0.68), (-0.246, 0.1, 0.68)]], ids=["none", "cut"])
    def test_an_edge_that_goes_on_is_warned_of_unless_it_is_given_whole(self, mics, source, backend):
        result = gpubf.beamform(exact_csm(mics, along(*self.ends, 90), np.full(90, 1 / 30), [1000, 8000]), self.grid)
        with pytest.warns(GpubfWarning, match="leak into it around 1000 Hz, .* the whole edge") as record:
            errors = truth.db(result.integrate(SECTOR, source=source, backend=backend).values)
        assert errors[0] > 2 and figure_in(record, self.size) == pytest.approx(errors[0], abs=1)
        assert np.abs(truth.db(result.integrate(SECTOR, source=self.ends, backend=backend).values)).max() < 0.1

    @pytest.mark.parametrize("W", ["conventional", "iv-d"])
    @pytest.mark.parametrize("given", ["points", "list", "vectors"])
    def test_a_louder_neighbour_is_warned_of(self, mics, given, W):
        csm = planted(mics, [CENTRE, (-0.07, 0.05, 0.68)], [1, 3], [1000], noise=0.2)
        options = {"steering": gpubf.steering(mics, self.grid, 1000)} if given == "vectors" else {}
        result = gpubf.beamform(csm, self.grid.points if given == "list" else self.grid, W, **options)
        with pytest.warns(GpubfWarning, match="leak into it around 1000 Hz") as record:
            error = truth.db(result.integrate(SECTOR).values[0])
        assert error > 2 and figure_in(record, self.size) == pytest.approx(error, abs=1.5)

    def test_a_sector_that_holds_only_a_neighbours_lobe_is_warned_of(self, mics):
        result = gpubf.beamform(exact_csm(mics, [(-0.07, 0.05, 0.68)], [1], [1000]), self.grid)
        with pytest.warns(GpubfWarning, match="by over 10 dB"):
            assert result.integrate(SECTOR).values[0] > 0.1

    @pytest.mark.parametrize("shape", SHAPES)
    def test_a_source_inside_the_sector_is_not(self, mics, shape):
        csm = planted(mics, *SHAPES[shape], [500, 1000, 2000, 4000], noise=0.2)
        assert np.abs(truth.db(gpubf.beamform(csm, self.grid).integrate(SECTOR).values)).max() < 0.5


def test_intervals_without_a_reference_cover_the_truth():
    csm = planted(simulate.spiral(16), (0.013, 0.02, 0.7), [1], [2500] * 200, noise=0.15, blocks=100)
    result = gpubf.beamform(csm, Grid.plane((-0.12, 0.12), (-0.12, 0.12), 0.7, 0.02))
    low, high = result.integrate(Sector.box()).interval()
    assert 0.9 <= np.mean((low < truth.db(1 / 4e-10)) & (truth.db(1 / 4e-10) < high)) <= 0.99


def test_lines_of_pure_noise_add_up_to_no_source():
    csm = planted(simulate.spiral(32), (0, 0, 1), [0], [3000] * 100, noise=1, blocks=100)
    spectrum = gpubf.beamform(csm, Grid.plane((-0.1, 0.1), (-0.1, 0.1), 0.7, 0.02)).integrate(Sector.box())
    assert abs(spectrum.values.sum()) < 3 * np.linalg.norm(spectrum.std)


def test_the_reference_from_the_map_is_the_same_on_both_backends(gpu):
    setup = scene(10, step=0.03, blocks=2000)
    result = gpubf.beamform(setup.csm, setup.grid, "iv-d")
    ours, expected = (result.integrate(Sector.box(), backend=name, precision="double") for name in ("cupy", "numpy"))
    assert truth.miss(ours.values, expected.values) < 1e-9 and truth.miss(ours.std, expected.std) < 1e-9


class TestFunctional:
    mics, place = simulate.spiral(64), (0.1, 0.04, 0.75)
    grid = Grid.plane((-0.1, 0.3), (-0.16, 0.24), 0.75, 0.02)

    @pytest.fixture
    def csm(self):
        return planted(self.mics, self.place, [4e-4], [2000], noise=4e-5)

    @pytest.mark.parametrize(
        ("options", "side"),
        [({"W": "capon"}, "high"), ({"remove_diagonal": True}, "low"), ({"W": weights.Shading(np.arange(64))}, "high")],
    )
    def test_a_weighting_or_a_mask_gives_no_level(self, csm, options, side):
        with pytest.warns(GpubfWarning, match=f"gives no level: .* dB {side}") as record:
            result = gpubf.functional(csm, self.grid, **options)
        assert figure_in(record, r"up to (\S+) dB") == pytest.approx(abs(result.db.max() - 60), abs=0.5)

    @pytest.mark.parametrize("source", [None, place])
    def test_a_sector_that_is_off_says_by_how_much(self, csm, source):
        result = gpubf.functional(csm, self.grid)
        assert result.peak().db == pytest.approx(60, abs=0.2)
        with pytest.warns(GpubfWarning, match="no level for this sector") as record:
            spectrum = result.integrate(Sector.circle(self.place, 0.1), source=source)
        assert figure_in(record, r"up to (\S+) dB") == pytest.approx(spectrum.db[0] - 60, abs=0.3)


@pytest.mark.parametrize("shape", ["circle", "polygon"])
def test_two_coordinates_on_a_tilted_grid_are_warned_of(shape):
    grid = Grid.plane((-0.3, 0.3), (-0.3, 0.3), 0.75, 0.02).rotated("y", 10)
    result = gpubf.beamform(exact_csm(simulate.spiral(64), grid.points[[700]], [4e-4], [4000]), grid)
    corners = result.peak().point + np.array([(-1, -1, 0), (1, -1, 0), (1, 1, 0), (-1, 1, 0)]) * 0.05

    def sector(size):
        return (
            Sector.circle(result.peak().point[:size], 0.05) if shape == "circle" else Sector.polygon(corners[:, :size])
        )

    assert result.integrate(sector(3)).db[0] == pytest.approx(60, abs=0.01)
    with pytest.warns(GpubfWarning, match="tilted.*all three coordinates"):
        assert not sector(2).contains(grid)[700]


def test_arguments_that_do_nothing_are_warned_of():
    csm, grid = exact_csm(simulate.spiral(16), [(0, 0, 1)], [1], [2000]), [(0, 0, 1), (0.3, 0, 1)]
    for misuse, message in (
        (lambda: gpubf.clean_sc(csm, grid).integrate(Sector.box(), source="x", W="y"), "source= and W= have no effect"),
        (lambda: gpubf.beamform(csm, grid).integrate(Sector.box(), W="iv-d"), "W= has no effect"),
        (lambda: gpubf.damas_nnls(csm, grid, alpha=0, tau=3).integrate(Sector.box()), "tau .* no effect"),
    ):
        with pytest.warns(GpubfWarning, match=message):
            assert misuse().values[0] == pytest.approx(1, abs=0.01)


def test_editing_the_inputs_changes_no_finished_map():
    setup, W = scene(8, step=0.03), weights.Shading(np.linspace(1, 2, 8))
    result = gpubf.beamform(setup.csm, setup.grid, W)
    expected = gpubf.beamform(scene(8).csm, scene(8, step=0.03).grid, weights.Shading(W.nu)).integrate(Sector.box())
    setup.csm.mics *= 2
    W.nu[0, :4] = 0
    setup.grid.points = setup.grid.points + 1
    result.settings["mask"][:4] = False
    assert np.array_equal(result.integrate(Sector.box()).values, expected.values)
