"""Sectors that leak into each other, in the library, the command and a campaign."""

from pathlib import Path

import numpy as np
import pytest

import gpubf
from gpubf import GpubfWarning, InputError, Sector, simulate, weights
from tests import truth
from tests.imperfect import random_gains
from tests.scenes import SCALE, along, exact_csm, figure_in, ignoring, planted
from tests.test_campaign import CAMPAIGN, make
from tests.test_cli import GRID, MAP, run, spectra  # noqa: F401  a fixture
from tests.test_plumbing import mapped

MICS = simulate.spiral(24, 1.0)
PLANE = gpubf.Grid.plane((-0.2, 0.36), (-0.3, 0.3), 0.68, 0.02)
ENDS, LOUD = [(0.004, -0.28, 0.68), (0.004, 0.28, 0.68)], (0.205, 0.013, 0.68)
POINTS, POWERS = np.vstack([along(*ENDS, 56), LOUD]), np.r_[np.full(56, 2.8 / 56), 10]  # 1 of the edge is in its sector
SECTORS = {"edge": Sector.box(x=(-0.08, 0.08), y=(-0.1, 0.1)), "loud": Sector.box(x=(0.1, 0.3), y=(-0.1, 0.1))}
SOURCES = {"edge": ENDS, "loud": LOUD}
FRAIL = ignoring("Sector .* is so weak")


def errors(found, true=(1, 10)):
    return truth.db(np.maximum([each.values for each in found.values()], 1e-10) / np.reshape(true, (-1, 1)))


@FRAIL
@pytest.mark.parametrize("W", ["conventional", "iv-d", weights.IVF(shrinkage=1, folds=2)], ids=str)
def test_an_edge_beside_a_louder_source(W, backend):
    csm = planted(MICS, POINTS, POWERS, [1000, 2000, 4000], noise=1, blocks=4000)
    source_map = gpubf.beamform(csm, PLANE, W, backend=backend)
    assert np.abs(errors(source_map.integrate_jointly(SECTORS, sources=SOURCES, backend=backend))).max() < 0.5


def test_alone_it_reads_wrong_and_the_warning_names_the_remedy():
    source_map = gpubf.beamform(planted(MICS, POINTS, POWERS, [1000], noise=1), PLANE)
    with pytest.warns(GpubfWarning, match="leak into it.*max_likelihood.*integrate_jointly") as record:
        error = truth.db(source_map.integrate(SECTORS["edge"], source=ENDS).values[0])
    assert error > 3 and "whole edge" not in str(record[0].message)


@FRAIL
@pytest.mark.parametrize("sources", [{"edge": ENDS}, {"edge": ENDS, "loud": None}, {"loud": LOUD}, None], ids=str)
def test_references_come_from_the_map_where_none_is_given(sources, backend):
    whole = "edge" not in (sources or {})
    sectors = {**SECTORS, "edge": Sector.box(x=(-0.08, 0.08))} if whole else SECTORS
    source_map = gpubf.beamform(planted(MICS, POINTS, POWERS, [2000, 3000], noise=1, blocks=4000), PLANE)
    found = source_map.integrate_jointly(sectors, sources=sources, backend=backend)
    assert np.abs(errors(found, (2.8 if whole else 1, 10))).max() < 0.7


@FRAIL
@pytest.mark.long
def test_the_intervals_cover_the_truth():
    csm = planted(MICS, POINTS, POWERS, np.full(400, 1500), noise=1, blocks=500)
    grid = gpubf.Grid.plane((-0.08, 0.3), (-0.1, 0.1), 0.68, 0.02)
    found = gpubf.beamform(csm, grid).integrate_jointly(SECTORS, sources=SOURCES)
    for spectrum, power in zip(found.values(), (1, 10), strict=True):
        low, high = spectrum.interval()
        assert 0.9 <= np.mean((low <= truth.db(power / 4e-10)) & (truth.db(power / 4e-10) <= high)) <= 0.99


def test_the_powers_and_error_bars_equal_the_dense_formula(backend):
    mics, places = simulate.spiral(7, 0.8), [(-0.1, 0, 0.68), (0.2, 0.02, 0.68)]
    csm, grid = planted(mics, places, [1, 2], [1500], noise=1), gpubf.Grid.plane((-0.2, 0.3), (-0.1, 0.1), 0.68, 0.05)
    sectors = {"a": Sector.box(x=(-0.2, 0)), "b": Sector.box(x=(0.05, 0.3))}
    machine = {"backend": backend, "precision": "double"}
    source_map = gpubf.beamform(csm, grid, "iv-d", remove_diagonal=False, reference=2, **machine)
    found = source_map.integrate_jointly(sectors, sources=dict(zip("ab", places, strict=True)), **machine).values()
    dense = truth.Dense(np.diag(truth.vec(csm.variance[0])), truth.green(mics, grid.points, 1500), np.ones((7, 7)))
    c = np.array([sector.contains(grid) for sector in sectors.values()], float)
    rows = np.linalg.solve(c @ dense.psf(truth.green(mics, places, 1500)), c) / (4 * SCALE)
    assert [each.values[0] for each in found] == pytest.approx(rows @ dense.map(csm.matrix[0]))
    assert [each.std[0] for each in found] == pytest.approx(
        [dense.std(csm.matrix[0], csm.pseudo[0], 1000, row)[0] for row in rows]
    )


@ignoring("The lines cover")
def test_one_sector_bands_selections_and_stored_maps_give_the_same(tmp_path):
    csm = planted(MICS, [LOUD], [10], [1900, 2000, 2100, 2500], noise=1)
    source_map = gpubf.beamform(csm, PLANE)
    source_map.select(2000).bands().save(tmp_path / "map.h5")
    for source in (None, LOUD):
        expected = source_map.integrate(SECTORS["loud"], source=source).select(2000).bands()
        (found,) = (
            gpubf.load(tmp_path / "map.h5").integrate_jointly({"a": SECTORS["loud"]}, sources={"a": source}).values()
        )
        assert truth.miss(found.values, expected.values) < 1e-9 and truth.miss(found.std, expected.std) < 1e-9


def test_a_map_of_sources_gives_its_sums():
    sources = gpubf.SourceMap.from_values(np.arange(len(PLANE)) * 1e-6, PLANE, 2000)
    with pytest.warns(GpubfWarning, match="sources= has no effect"):
        found = sources.integrate_jointly(SECTORS, sources=SOURCES)
    assert [found[name].values for name in SECTORS] == [sources.integrate(each).values for each in SECTORS.values()]


class TestDoubts:
    def test_sectors_within_one_main_lobe(self):
        source_map = gpubf.beamform(exact_csm(MICS, POINTS, POWERS, [0, 200, 700, 2000]), PLANE)
        with pytest.warns(GpubfWarning, match="hardly tell the sectors 'edge' and 'loud' apart at (0, )?200 Hz, so"):
            source_map.select(0, 200).integrate_jointly(SECTORS, sources=SOURCES)
        with pytest.warns(GpubfWarning, match="apart at 700 Hz.*Give each its source"):
            source_map.select(700).integrate_jointly(SECTORS, sources={"edge": ENDS})

    def test_a_level_that_imperfect_microphones_would_move_is_told_with_how_far(self):
        powers, random = np.r_[POWERS[:-1], 200], np.random.default_rng(0)
        exact = exact_csm(MICS, POINTS, powers, [2000])
        with pytest.warns(GpubfWarning, match="'edge' is so weak") as record:
            gpubf.beamform(exact, PLANE).integrate_jointly(SECTORS, sources=SOURCES)
        gains = random_gains(random, (200, 24))
        csm = gpubf.CrossSpectra(gains[:, :, None] * exact.matrix * gains[:, None].conj(), np.full(200, 2000), MICS)
        with pytest.warns(GpubfWarning):
            scatter = gpubf.beamform(csm, PLANE).integrate_jointly(SECTORS, sources=SOURCES)["edge"].values.std()
        assert figure_in(record, r"about (\d+) dB") == pytest.approx(truth.db(1 + scatter), abs=0.7)

    @pytest.mark.parametrize("sources", [None, {"edge": ENDS}, {"loud": LOUD}], ids=str)
    def test_references_from_the_map_under_a_neighbours_sidelobes(self, sources, backend):
        source_map = gpubf.beamform(exact_csm(MICS, POINTS, np.r_[POWERS[:-1], 25], [5000]), PLANE)
        sectors = {**SECTORS, "edge": Sector.box(x=(-0.08, 0.08))}
        with pytest.warns(GpubfWarning, match="'edge' is so weak at 5000 Hz.*Give each sector its source") as caught:
            source_map.integrate_jointly(sectors, sources=sources, backend=backend)
        assert len(caught) == 1
        with pytest.warns(GpubfWarning, match="errors of 1 dB and 10°") as caught:
            found = source_map.integrate_jointly(sectors, sources=SOURCES, backend=backend)
        assert len(caught) == 1 and np.abs(errors(found, (2.8, 25))).max() < 0.1

    @FRAIL
    def test_a_source_outside_all_sectors(self):
        csm = planted(MICS, [*POINTS, (-0.17, 0, 0.68)], [*POWERS, 10], [1500], noise=1)
        with pytest.warns(GpubfWarning, match="outside all sectors leak into 'edge'"):
            gpubf.beamform(csm, PLANE).integrate_jointly(SECTORS, sources=SOURCES)

    @pytest.mark.parametrize(
        ("sectors", "sources", "message"),
        [
            (list(SECTORS.values()), None, "must be a dict by name"),
            ({}, None, "must be a dict by name"),
            (SECTORS, [ENDS, LOUD], "sources must be a dict"),
            (SECTORS, {"egde": ENDS}, "names 'egde', but the sectors are 'edge', 'loud'"),
            (SECTORS, {"edge": [1, 2]}, "a point .* or a line's two ends"),
            (SECTORS, {"edge": ENDS, "loud": ENDS[::-1]}, "have the same source"),
            ({**SECTORS, "all": Sector.box()}, SOURCES, "'edge' and 'all' overlap"),
            ({**SECTORS, "far": Sector.box(x=(5, 6))}, None, "holds no point"),
        ],
    )
    @ignoring("source= lies outside")
    def test_refusals(self, sectors, sources, message):
        with pytest.raises(InputError, match=message):
            gpubf.beamform(exact_csm(MICS, [LOUD], [1], [2000]), PLANE).integrate_jointly(sectors, sources=sources)

    def test_a_functional_map_is_refused(self):
        with pytest.raises(InputError, match="functional map is no sum"):
            gpubf.functional(exact_csm(MICS, [LOUD], [1], [2000]), PLANE).integrate_jointly(SECTORS)

    def test_a_source_on_a_shared_border_counts_once(self):
        source_map = gpubf.beamform(planted(MICS, [(0.1, 0, 0.68)], [1], [3000], noise=0.1), PLANE)
        with pytest.warns(GpubfWarning, match="hardly tell"):
            found = source_map.integrate_jointly({"a": Sector.box(x=(0, 0.1)), "b": Sector.box(x=(0.1, 0.2))})
        assert abs(truth.db(sum(each.values[0] for each in found.values()))) < 0.5


@pytest.mark.filterwarnings("ignore::gpubf.GpubfWarning")
class TestPlumbing:
    def test_the_command_takes_its_sectors_and_sources_in_order(self, spectra):  # noqa: F811
        output = run(
            f"{MAP} --circle 0.1 0 0.06 --sector -0.2 -0.1 -0.1 0.1 --source -0.15 0 0.6 --circle 0 0.1 0.03 --jointly "
            "--spectrum s.h5 --spectrum-plot s.svg"
        )
        sectors = [Sector.circle((0.1, 0), 0.06), Sector.box((-0.2, -0.1), (-0.1, 0.1)), Sector.circle((0, 0.1), 0.03)]
        expected = gpubf.beamform(spectra[0], GRID).integrate_jointly(
            dict(enumerate(sectors, 1)), sources={2: (-0.15, 0, 0.6)}
        )
        for number, spectrum in expected.items():
            assert truth.miss(gpubf.load(f"s-{number}.h5").values, spectrum.values) < 1e-6
            assert f"sector {number}: {sectors[number - 1]}" in output

    @pytest.mark.parametrize(
        ("flags", "message"),
        [
            ("--jointly", "--jointly needs a sector"),
            ("--jointly --circle 0 0 0.1", "two or more sectors"),
            ("--jointly --source 0 0 0.6 --circle 0 0 0.1 --circle 0.2 0 0.05", "belongs to the sector before it"),
            ("--jointly --circle 0 0 0.1 --circle 0 0 0.2", "overlap"),
            ("--circle 0 0 0.1 --sector 0 0.1 0 0.1", "add --jointly"),
            ("--jointly --circle 0 0 0.05 --circle 0.2 0 0.05 --method functional", "functional map is no sum"),
            ("--method max-likelihood --weighting iv-d", "--weighting does not apply"),
            ("--method max-likelihood --keep-diagonal", "--keep-diagonal does not apply"),
            ("--method max-likelihood --std", "--std does not apply"),
        ],
    )
    def test_the_command_refuses(self, spectra, flags, message):  # noqa: F811
        assert message in run(f"{MAP} {flags} -o refused.h5", 2) and not Path("refused.h5").exists()

    JOINT = "jointly = true\n[sectors.other]\nx = [-0.2, -0.1]\nsource = [-0.15, 0, 0.6]\nJointly = true\n"

    def test_a_campaign_integrates_the_marked_sectors_together(self, tmp_path):
        methods = '[maps.fit]\nmethod = "max-likelihood"\n[maps.root]\nmethod = "functional"\n'
        make(tmp_path, 1, CAMPAIGN + self.JOINT + "[sectors.all]\nx = [-1, 1]\n" + methods)
        outcome = mapped(tmp_path, "weighted")[1]
        plan = gpubf._campaign.campaign_file.read_plan(tmp_path / "campaign.toml")
        sectors = {name: gpubf._campaign.plan.sector_in(table) for name, table in plan.sectors.items()}
        bands, whole = gpubf.load(outcome.path).bands(), sectors.pop("all")
        expected = {
            **bands.integrate_jointly(sectors, sources={"other": (-0.15, 0, 0.6)}),
            "all": bands.integrate(whole),
        }
        for name, note in outcome.summary["spectra"].items():
            assert note["values"] == pytest.approx(expected[name].values)
        assert mapped(tmp_path, "fit")[1].summary["spectra"].keys() == expected.keys()
        assert any("cannot be integrated jointly" in each for each in mapped(tmp_path, "root")[1].warnings)

    @pytest.mark.parametrize(
        ("text", "message"),
        [
            ("jointly = true", r"Only \[sectors.edge\] has jointly"),
            ('jointly = "yes"', "must be true or false"),
            ("dynamic_range = 3\n" + JOINT, "does not apply with jointly"),
            ("jointly = true\n[sectors.all]\nx = [-1, 1]\njointly = true", "overlap"),
            ('[maps.fit]\nmethod = "max_likelihood"\nw = "iv-d"', "w does not apply to max_likelihood"),
        ],
    )
    def test_a_campaign_is_refused_before_any_work(self, text, message, tmp_path):
        with pytest.raises(InputError, match=message):
            mapped(make(tmp_path, 1, CAMPAIGN + text), "weighted")
