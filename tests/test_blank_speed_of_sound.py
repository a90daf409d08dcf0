"""A file's speed of sound of 0 stands for "not measured"."""

import numpy as np
import pytest

import gpubf


def test_it_gives_way_to_a_temperature_without_a_unit(write):
    path = write({"csm": np.eye(4)[None], "frequencies": [1000.0], "c": 0.0, "temperature": 300.0})
    assert gpubf.read_csm(path).medium.c == pytest.approx(347.2, abs=0.1)
