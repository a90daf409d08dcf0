"""What does not apply to a moving map is refused, and the refusal of an unknown method names the moving one."""

import pytest

import gpubf
from gpubf import InputError, Sector, simulate
from gpubf._api.moving import MOVING, any_method_named


@pytest.fixture(scope="module")
def moving_map():
    path, wheel = gpubf.Trajectory([0, 0.2], [(-4, 0, 4), (4, 0, 4)]), simulate.Monopole((0.5, 0, 0))
    recording = simulate.recording(simulate.spiral(16), [wheel], motion=path, duration=0.2, sample_rate=12800)
    grid = gpubf.Grid.plane((-1, 1), (-0.5, 0.5), 0, 0.25)
    return gpubf.beamform_moving(recording, grid, path, block_size=128, fmin=3000, fmax=4000)


@pytest.mark.parametrize(
    ("name", "arguments"),
    [("sources", []), ("integrate", [Sector.box()]), ("integrate_jointly", [{"all": Sector.box()}])],
)
def test_a_moving_map_takes_no_weighting(moving_map, name, arguments):
    with pytest.raises(InputError, match="takes no W="):
        getattr(moving_map, name)(*arguments, W="iv-d")


def test_the_methods_to_choose_from_include_the_moving_one():
    assert any_method_named(" Beamform-Moving") is MOVING
    with pytest.raises(InputError, match=r"Choose from .*'clean_sc'.*'beamform_moving'"):
        any_method_named("moving")
