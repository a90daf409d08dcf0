"""Each flag and key of the motions, the further media and the dipoles arrives."""

import shlex
from pathlib import Path

import numpy as np
import pytest
import soundfile
from click.testing import CliRunner

import gpubf
from gpubf import Floor, Medium, Rotation, RoundJet, Trajectory, simulate
from gpubf._campaign.campaign_file import read_plan
from gpubf._campaign.run import submit_sounds
from gpubf._campaign.sources import sources_of
from gpubf._cli import main
from gpubf._view.campaign_text import campaign
from gpubf._view.commands import commands
from gpubf._view.notes import caption
from tests import truth, writers
from tests.campaigns import column, run_here, table, tasks_here
from tests.scenes import COARSE_BANDS
from tests.test_cli import run
from tests.viewer import Desk

pytestmark = COARSE_BANDS
RATE, SHAFT = 12800, {"axis": (0, 0, -1), "about": (0.1, 0, 0.6)}
MICS, BLADE = np.add(simulate.ring(20, 0.8), (0.1, 0, 0)), (0.2, 0.1, 0.6)
GRID = gpubf.Grid.plane((-0.1, 0.3), (-0.2, 0.2), 0.6, 0.05)
PATH = Trajectory([0, 0.3], [(-0.6, 0, 0), (0.6, 0, 0)])
BLOCKS = {"block_size": 128, "fmin": 1800, "fmax": 2200}
LINES = "--mics mics.txt --block-size 128 --fmin 1800 --fmax 2200"
PLANE = "--x -0.1 0.3 --y -0.2 0.2 --z 0.6 --step 0.05"
TACHO = "--tacho 0 --pulses-per-turn 2 --clockwise --axis 0 0 -1 --about 0.1 0 0.6"
CAMPAIGN = """mics = "mics.txt"
{}
spectra = {{ block_size = 128, fmin = 1800, fmax = 2200 }}
grid = {{ x = [-0.1, 0.3], y = [-0.2, 0.2], z = 0.6, step = 0.05 }}
sectors.blade = {{ centre = [0.2, 0.1], radius = 0.08 }}
"""
MOVING = 'maps.followed = { method = "beamform-moving", reference = 2 }\n'


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder, shared = tmp_path_factory.mktemp("motion"), {"duration": 0.3, "sample_rate": RATE, "noise": 0.05}
    np.savetxt(folder / "mics.txt", MICS)
    np.savetxt(folder / "path.txt", np.column_stack([PATH.times, PATH.positions]))
    motions = {"rotor": Rotation(-1500, **SHAFT), "faster": Rotation(-2400, **SHAFT), "pass": PATH, "still": None}
    for name, motion in motions.items():
        samples = simulate.recording(
            MICS, [simulate.Monopole(BLADE)] * (name != "still"), motion=motion, **shared
        ).read()
        writers.acoular(folder / f"{name}.h5", samples, RATE)
        if name in ("rotor", "still"):
            pulses = simulate.tacho(motions["rotor"], duration=0.3, sample_rate=RATE, pulses_per_turn=2) * (
                name == "rotor"
            )
            writers.acoular(folder / f"{name}-tacho.h5", np.column_stack([pulses, samples]), RATE)
    return folder


@pytest.fixture(autouse=True)
def here(files, tmp_path, monkeypatch):
    for path in files.iterdir():
        (tmp_path / path.name).symlink_to(path)
    monkeypatch.chdir(tmp_path)


def opened(name, **options):
    return gpubf.open_recording(f"{name}.h5", mics=MICS, **options)


def turned_spectra(name, rotation):
    return gpubf.cross_spectra(gpubf.derotate(opened(name), rotation), **BLOCKS)


def from_the_tacho():
    return Rotation.from_tacho("rotor-tacho.h5", 0, pulses_per_turn=2, clockwise=True, **SHAFT)


def assert_same(path, expected):
    assert truth.miss(gpubf.load(path).values, expected.values) < 1e-5


def test_a_ring_is_turned_by_map_and_by_csm():
    expected = gpubf.beamform(turned_spectra("rotor", Rotation(-1500, **SHAFT)), GRID, "iv-d", medium=Medium(340))
    assert "at (0.2, 0.1, 0.6) m" in run(
        f"map rotor.h5 {LINES} {PLANE} --rpm 1500 --axis z --about 0.1 0 0.6 --c 340 --weighting iv-d -o a.h5"
    )
    assert_same("a.h5", expected)
    run(f"csm rotor-tacho.h5 {LINES} {TACHO} -o csm.h5")
    run(f"map csm.h5 {PLANE} -o b.h5")
    assert_same("b.h5", gpubf.beamform(turned_spectra("rotor", from_the_tacho()), GRID))


@pytest.mark.parametrize("background", ["still-tacho.h5", "still.h5"])
def test_a_background_with_no_pulses_is_turned_at_the_runs_speed(background):
    assert "turned at -1500.0 rpm" in run(
        f"map rotor-tacho.h5 {LINES} {PLANE} {TACHO} --background {background} -o a.h5"
    )
    quiet = turned_spectra("still", Rotation(from_the_tacho().rpm, **SHAFT))
    assert_same("a.h5", gpubf.beamform(turned_spectra("rotor", from_the_tacho()), GRID, background=quiet))


def test_a_background_that_turns_as_the_run_does_goes_by_its_own_tacho():
    own = Rotation(-1530, **SHAFT)
    pulses = simulate.tacho(own, duration=0.3, sample_rate=RATE, pulses_per_turn=2)
    writers.acoular("idle.h5", np.column_stack([pulses, opened("still").read()]), RATE)
    run(f"map rotor-tacho.h5 {LINES} {PLANE} {TACHO} --background idle.h5 -o a.h5")
    quiet = turned_spectra("still", Rotation.from_tacho("idle.h5", 0, pulses_per_turn=2, clockwise=True, **SHAFT))
    assert_same("a.h5", gpubf.beamform(turned_spectra("rotor", from_the_tacho()), GRID, background=quiet))


@pytest.mark.long
def test_moving_maps_come_from_the_command(backend):
    sectors, more = (
        "--circle 0.2 0.1 0.08 --circle 0 -0.1 0.08 --jointly",
        f"--keep-diagonal --reference 2 --backend {backend}",
    )
    text = run(f"map pass.h5 {LINES} {PLANE} --trajectory path.txt {more} {sectors} -o a.h5 --plot a.png")
    assert "at (0.2, 0.1, 0.6) m" in text and "sector 2" in text and gpubf.load("a.h5").settings["backend"] == backend
    assert_same("a.h5", gpubf.beamform_moving(opened("pass"), GRID, PATH, remove_diagonal=False, reference=2, **BLOCKS))
    band = "--mics mics.txt --block-size 128 --band 2000 --x 0.2 --y 0 0.1 --z 0.6 --step 0.1"
    run(f"map rotor-tacho.h5 {band} {TACHO} --method beamform-moving --form direct --backend {backend} -o b.h5")
    direct = gpubf.beamform_moving(opened("rotor"), [(0.2, 0, 0.6), BLADE], from_the_tacho(), form="direct", **BLOCKS)
    assert_same("b.h5", direct.band(2000))


def test_sounds_come_from_the_command():
    points = "--point 0.2 0.1 0.6 --point 0 0 0.6"
    text = run(f"listen pass.h5 --mics mics.txt --trajectory path.txt {points} --c 343.5 --full-scale 5 -o a.wav")
    expected = gpubf.listen(opened("pass"), [BLADE, (0, 0, 0.6)], PATH, medium=Medium(343.5)).read()
    assert truth.miss(5 * soundfile.read("a.wav")[0], expected) < 1e-5
    assert f"{10 * np.log10(expected[:, 0].var() / 4e-10):.1f} dB at (0.2, 0.1, 0.6) m" in text


MEDIA = {
    "--mach 0.1 --round-jet 0 0 0.6 0.35": (
        "medium = { mach = 0.1, shear_layer = { point = [0, 0, 0.6], radius = 0.35 } }\nmaps.a = {}",
        {"medium": Medium(mach=0.1, shear_layer=RoundJet((0, 0, 0.6), 0.35))},
    ),
    "--floor 0 -0.45 0 0 1 0 0.3 --dipole 0 1 1": (
        "medium.floor = { point = [0, -0.45, 0], normal = [0, 1, 0], reflection = 0.3 }\nmaps.a.dipole = [0, 1, 1]",
        {"medium": Medium(floor=Floor((0, -0.45, 0), "y", 0.3)), "dipole": (0, 1, 1)},
    ),
}


@pytest.mark.parametrize("flags", MEDIA)
def test_media_and_dipoles_arrive_from_flags_and_keys(flags):
    keys, options = MEDIA[flags]
    expected = gpubf.beamform(gpubf.cross_spectra(opened("pass"), **BLOCKS), GRID, **options)
    run(f"map pass.h5 {LINES} {PLANE} {flags} -o a.h5")
    assert_same("a.h5", expected)
    Path("campaign.toml").write_text(CAMPAIGN.format(f'recordings = "pass.h5"\n{keys}'))
    assert not run_here(Path()).errors
    assert_same("results/pass/a.h5", expected)


@pytest.mark.parametrize("arguments", [f"rotor-tacho.h5 {TACHO}", *(f"pass.h5 {flags}" for flags in MEDIA)])
@pytest.mark.long
def test_the_viewer_takes_them_and_repeats_them(arguments):
    line = f"{arguments} {LINES} {PLANE} --band 2000"
    desk = Desk(*line.split()).set(frequency=2000)
    run(f"map {line} -o a.h5")
    assert_same("a.h5", desk.screen.panes[0].map)
    run(" ".join(shlex.split(commands(desk.screen, desk.study.inputs)[0])[1:]) + " -o b.h5")
    assert_same("b.h5", desk.screen.panes[0].map)
    Path("campaign.toml").write_text(campaign(desk.screen, desk.study.inputs))
    assert not run_here(Path()).errors
    assert (
        truth.miss(gpubf.load(next(Path().glob("view-results/*/A.h5"))).band(2000).values, gpubf.load("a.h5").values)
        < 1e-5
    )


@pytest.mark.long
def test_the_viewer_shows_a_stored_moving_map():
    run(f"map pass.h5 {LINES} {PLANE} --trajectory path.txt -o a.h5")
    desk = Desk("a.h5", "--band", 2000, "--circle", 0.2, 0.1, 0.08)
    level = gpubf.load("a.h5").band(2000).integrate(gpubf.Sector.circle((0.2, 0.1), 0.08)).db[0]
    assert f"{level:.1f}" in desk.text("notes-A") and "Trajectory(2 rows" in caption(desk.screen, 0)


@pytest.mark.long
def test_a_campaign_turns_each_run_and_its_background_at_the_speed_of_its_row():
    Path("runs.csv").write_text("recording,RPM [1/min],background\nrotor.h5,,still.h5\nfaster.h5,-2400,still.h5")
    keys = 'runs = "runs.csv"\nrpm = -1500\naxis = [0, 0, -1]\nabout = [0.1, 0, 0.6]\nmaps.ring.W = "iv-d"\n' + MOVING
    Path("campaign.toml").write_text(CAMPAIGN.format(keys))
    assert not run_here(Path()).errors
    for name, rotation in (("rotor", Rotation(-1500, **SHAFT)), ("faster", Rotation(-2400, **SHAFT))):
        ring = gpubf.beamform(
            turned_spectra(name, rotation), GRID, "iv-d", background=turned_spectra("still", rotation)
        )
        assert_same(f"results/{name}/ring.h5", ring)
        assert_same(
            f"results/{name}/followed.h5", gpubf.beamform_moving(opened(name), GRID, rotation, reference=2, **BLOCKS)
        )
    levels = [column(table(Path(), map=label, sector="blade"), "level_db") for label in ("ring", "followed")]
    assert np.allclose(np.subtract(*levels), 6.02, atol=0.3)
    assert "subtracts no background" in Path("results/rotor/_followed.summary.json").read_text()
    assert run_here(Path()).maps == []


def test_by_tachos_a_shared_background_is_turned_for_each_run_and_the_speeds_are_checked():
    faster = simulate.tacho(Rotation(2400), duration=0.3, sample_rate=RATE, pulses_per_turn=2)
    writers.acoular("faster-tacho.h5", np.column_stack([faster, opened("faster").read()]), RATE)
    Path("runs.csv").write_text("recording,rpm\nrotor-tacho.h5,1500\nfaster-tacho.h5,1200")
    keys = (
        'runs = "runs.csv"\ntacho = 0\npulses_per_turn = 2\nabout = [0.1, 0, 0.6]\nmaps.a.background = "still-tacho.h5"'
    )
    Path("campaign.toml").write_text(CAMPAIGN.format(keys))
    assert not run_here(Path()).errors
    rows = table(Path(), sector="blade")
    assert np.allclose(column(rows, "rotor_rpm"), [1500, 2400], atol=0.1)
    stored = sorted(gpubf.load(path).medium.rotation.rpm for path in Path("results").glob("_still*/_spectra.h5"))
    assert np.allclose(stored, [1500, 2400], atol=0.1)
    assert Path("results/index.html").read_text().count("The tacho gives") == 1
    assert "The tacho gives 2400 rpm, but the run table has 1200" in Path("results/index.html").read_text()
    assert "3000.0 steady pulses" in CliRunner().invoke(main, "check rotor-tacho.h5 --mics mics.txt --tacho 0").output


def test_a_column_of_speeds_is_not_passed_over_in_silence():
    Path("campaign.toml").write_text(CAMPAIGN.format('runs = "runs.csv"\nrpm = 600\nmaps.a = {}'))
    Path("runs.csv").write_text("recording,Drehzahl\nrotor.h5,1500")
    with pytest.warns(gpubf.GpubfWarning, match="All runs are turned at 600 rpm. If the column 'Drehzahl'"):
        read_plan(Path("campaign.toml"))
    Path("runs.csv").write_text("recording,rpm [Hz]\nrotor.h5,25")
    with pytest.raises(gpubf.InputError, match="must hold turns in a minute"):
        read_plan(Path("campaign.toml"))


def test_a_campaign_follows_a_trajectory_writes_sounds_and_sees_a_change():
    def sounds():
        plan = read_plan(Path("campaign.toml"))
        return list(
            submit_sounds(plan, sources_of(plan), {}, lambda task, *rest: task(*rest), tasks_here(plan)[0]).values()
        )

    Path("runs.csv").write_text("recording,trajectory\npass.h5,own.txt")
    Path("own.txt").write_text(Path("path.txt").read_text())
    keys = 'runs = "runs.csv"\ntrajectory = "path.txt"\nsounds.blade = { point = [0.2, 0.1, 0.6], full_scale = 5 }\n'
    Path("campaign.toml").write_text(CAMPAIGN.format(keys + MOVING))
    assert not run_here(Path()).errors and [each.computed for each in sounds() + sounds()] == [True, False]
    assert_same("results/pass/followed.h5", gpubf.beamform_moving(opened("pass"), GRID, PATH, reference=2, **BLOCKS))
    assert (
        truth.miss(
            5 * soundfile.read("results/pass/blade.wav")[0], gpubf.listen(opened("pass"), BLADE, PATH).read()[:, 0]
        )
        < 1e-5
    )
    Path("own.txt").write_text("0 -0.6 0 0\n0.2 0.6 0 0")
    assert "does not cover" in run_here(Path()).errors["pass", "followed"] and "does not cover" in sounds()[0].error


def test_a_column_called_rpm_stays_the_users_own_where_the_campaign_names_no_rotor():
    Path("runs.csv").write_text("recording,rpm\npass.h5,fast")
    Path("campaign.toml").write_text(CAMPAIGN.format('runs = "runs.csv"\nmaps.a = {}'))
    assert not run_here(Path()).errors and "rotation" not in gpubf.load("results/pass/a.h5").settings["medium"]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--rpm 1500", "no ring round the shaft"),
        ("--rpm 1500 --tacho 0", "rpm and tacho each give the motion"),
        ("--rpm 1500 --clockwise", "clockwise belongs to a tacho"),
        ("--about 0 0 1", "about belongs to a rotor's shaft"),
        ("--tacho 3", "is the tacho, but also one of the 20 microphones"),
        ("--method beamform-moving", "needs a motion"),
        ("--trajectory path.txt --method clean-sc", "trajectory applies only to the method beamform_moving"),
        ("--trajectory path.txt --weighting iv-d", "--weighting does not apply to --method beamform-moving"),
        ("--trajectory path.txt --background still.h5", "--background does not apply"),
        ("--trajectory path.txt -o path.txt", "is an input"),
        ("--form direct", "--form does not apply"),
        ("--round-jet 0 0 0.6 0.3 --shear-layer 0 0 0.3 0 0 1", "Give one of them"),
    ],
)
def test_flags_that_do_not_go_together_are_refused(flags, message):
    assert message in " ".join(run(f"map rotor.h5 {LINES} {PLANE} {flags}", status=2).split())


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (MOVING, "needs a motion"),
        ('trajectory = "path.txt"\nmaps.a = {}', "only method = .beamform_moving. follows"),
        ('rpm = 1\nmaps.a = { method = "beamform_moving", W = "iv-d" }', "W does not apply"),
        ("maps.a = {}\nsounds.a = { point = [0, 1] }", "point must be 3 numbers"),
    ],
)
def test_keys_that_do_not_go_together_are_refused(keys, message):
    Path("campaign.toml").write_text(CAMPAIGN.format(f'recordings = "rotor.h5"\n{keys}'))
    with pytest.raises(gpubf.InputError, match=message):
        read_plan(Path("campaign.toml"))
