"""Files with random columns, units and layouts give their true values or a refusal, never anything else."""

from functools import partial

import numpy as np
import pytest

import gpubf
from gpubf._io.tables.calibration import read_calibration
from gpubf._io.tables.geometry import read_positions
from tests import random_tables

SEEDS = range(300)


@pytest.mark.filterwarnings("ignore::gpubf.GpubfWarning")  # a warning does not excuse a wrong value
@pytest.mark.parametrize(
    ("make", "read"),
    [
        (random_tables.geometry, partial(read_positions, units=None)),
        (random_tables.calibration, lambda path: read_calibration(path).factors),
    ],
    ids=["geometry", "calibration"],
)
@pytest.mark.long
def test_a_random_table_gives_its_true_values_or_a_refusal(make, read, tmp_path):
    sound, refused = 0, 0
    for seed in SEEDS:
        sheet = random_tables.write(make, seed, tmp_path / "table")
        sound += sheet.is_sound
        try:
            values = read(tmp_path / "table")
        except gpubf.InputError:
            refused += sheet.is_sound
            continue
        assert sheet.truth is not None, f"seed {seed} should be refused"
        np.testing.assert_allclose(values, sheet.truth, rtol=1e-9, strict=True, err_msg=f"seed {seed}")
    assert sound > 0.55 * len(SEEDS)
    assert refused < 0.03 * sound
