"""The useful frequencies of a line array whose microphones are not exactly on their line."""

import numpy as np
import pytest

from gpubf import diagnostics, simulate


def finding_for(scatter):
    beside = np.random.default_rng(0).uniform(-scatter, scatter, (16, 2))
    mics = np.column_stack([np.linspace(-0.5, 0.5, 16), beside])
    csm = simulate.blocks(mics, [simulate.Monopole((0.1, 0, 1))], [200], noise=1.0, n_blocks=100)
    return diagnostics.check(csm)["frequency range"]


def frequency_range(scatter):
    finding = finding_for(scatter)
    return finding.status, [int(word) for word in finding.text.split() if word.isdigit()]


@pytest.mark.parametrize("scatter", [0, 1e-5, 2e-3])
def test_a_surveyed_line_has_the_range_of_a_straight_one(scatter):
    spacing = 1 / 15
    status, (low, high) = frequency_range(scatter)
    assert status == "note"
    assert low == pytest.approx(0.443 * 343 / (16 * spacing) / np.sin(np.radians(15)), rel=0.25)
    assert 0.9 * 343 / spacing < high < 343 / spacing


def test_a_narrow_strip_is_told_that_it_has_no_range():
    assert finding_for(0.012).text.startswith("None: sidelobes are high")
