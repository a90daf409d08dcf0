"""What a file states under a name that no reader knows is named, and what speaks of something else is not."""

import numpy as np
import pytest

import gpubf
from gpubf import GpubfWarning, open_recording, read_csm
from tests import writers
from tests.test_array_statements import LINES, MICS, C, X

TIMES = np.arange(600) / 8000


def tdms(path, values=X, **properties):
    writers.tdms_channels(path, [("array", f"ai{m}", own, properties) for m, own in enumerate(values.T)])
    return path


def table(path, header, *columns):
    path.write_text("\n".join([header, *(",".join(map(str, row)) for row in zip(range(1, 6), *columns, strict=True))]))
    return path


@pytest.mark.parametrize(
    ("items", "named"),
    [
        ({"meta/unit": "kPa"}, "meta/unit says 'kPa'"),
        ({"yUnit": "V"}, "yUnit says 'V'"),
        ({"comment": "All pressures in kPa."}, "All pressures in kPa"),
        ({"comment": "Aerodynamic noise run 3 in kPa"}, "Aerodynamic noise"),
        ({"comment": "data in mV; ambient pressure 101 kPa"}, "data in mV"),
        ({"comment": "64 channels in total, all in mV"}, "all in mV"),
        ({"p@long_name": "Pressure [mPa]"}, "long_name"),
        ({"setup/notes": "raw data in V, not calibrated"}, "raw data in V"),
        ({"sensitivity_mV_Pa": np.full(5, 50.0)}, "sensitivity_mV_Pa other than 1"),
        ({"setup/micSensitivity": 0.05}, "micSensitivity other than 1"),
        ({"cal_factor": np.full(5, 20.0)}, "cal_factor other than 1"),
    ],
)
def test_a_unit_or_a_sensitivity_beside_bare_samples_is_named(items, named, write):
    path = write({"p": X, "fs": 8000, **items})
    with pytest.warns(GpubfWarning, match=named):
        assert np.array_equal(open_recording(path).read(), X)
    assert np.array_equal(open_recording(path, calibration=2).read(), 2 * X)


@pytest.mark.parametrize(
    "items",
    [
        {"comment": "V = 50 m/s at 101.3 kPa, 50 mV/Pa microphones on a bar, supply 24 V"},
        {"ambient_pressure_unit": "hPa", "note": "static pressure in hPa"},
        {"tacho": X[:, 0], "tacho_unit": "V", "aux/trigger": X[:, 1], "aux/note": "in V"},
        {"calibration_level_dB": 94.0, "calibration_date": 20240501, "sensor_count": 5, "calibrated": 1},
        {"p@units": "Pa", "mic_sensitivity": 50.0, "comment": "recorded in V, and converted"},
        {"t": TIMES, "time_ms": 1000 * TIMES},
        {"time": np.arange(600)},
    ],
)
def test_what_speaks_of_something_else_is_not(items, write):
    assert np.array_equal(open_recording(write({"p": X, "fs": 8000, **items})).read(), X)


def test_a_csms_unit_in_a_struct_is_named(write):
    with pytest.warns(GpubfWarning, match=r"meta/unit says 'Pa\^2/Hz'"):
        assert np.allclose(read_csm(write({"csm": C, "f": LINES, "meta/unit": "Pa^2/Hz"}, "MAT")).matrix, C)


def test_tdms_properties_count_under_other_names(tmp_path):
    assert np.allclose(open_recording(tdms(tmp_path / "a", Unit="kPa")).read(), 1000 * X)
    for properties in ({"description": "signal [mV]"}, {"Sensitivity (mV/Pa)": 50.0}):
        with pytest.warns(GpubfWarning, match="Pass calibration="):
            open_recording(tdms(tmp_path / "a", **properties))
        assert np.allclose(open_recording(tdms(tmp_path / "a", unit_string="Pa", **properties)).read(), X)


@pytest.mark.parametrize("kind", writers.ARRAY_KINDS)
@pytest.mark.parametrize("axis", [{"t": TIMES}, {"time_ms": 1000 * TIMES[:, None]}])
def test_times_that_contradict_the_rate_are_named(axis, kind, write):
    path = write({"p": X, "fs": 7500.0, **axis}, kind)
    with pytest.warns(GpubfWarning, match="does not fit the stated 7500 Hz"):
        open_recording(path)
    assert open_recording(path, sample_rate=8000).sample_rate == 8000


@pytest.mark.parametrize(("kind", "dtype"), [("HDF5", "S"), ("MAT", object), ("npz", str)])
def test_names_in_another_order_are_named(kind, dtype, write):
    names = np.array([f"Mic {n}" for n in (5, 4, 3, 2, 1)], dtype)
    with pytest.warns(GpubfWarning, match=r"channels=\[4, 3, 2, 1, 0\]"):
        open_recording(write({"p": X, "fs": 1, "channel_names": names}, kind))


def test_wiring_in_another_order_is_named(tmp_path):
    inputs = [f"ai{n}" for n in (4, 3, 2, 1, 0)]
    with pytest.warns(GpubfWarning, match="'DAQ' counts the rows in another order"):
        gpubf.read_mics(table(tmp_path / "a.csv", "Mic,DAQ,x,y,z", inputs, *MICS.T))
    assert np.array_equal(gpubf.read_mics(table(tmp_path / "a.csv", "channel,DAQ,x,y,z", inputs, *MICS.T)), MICS)


@pytest.mark.parametrize(("unit", "volts"), [("V", 1), ("mV", 1e-3), ("µV", 1e-6)])
@pytest.mark.parametrize(
    ("header", "factor"),
    [
        ("ch,factor [Pa/V]", 20),
        ("ch,factor [Pa/Vrms]", 20),
        ("ch,factor [EU/V]", 20),
        ("# nominally 20 Pa/V\nch,factor", 20),
        ("ch,cal Pa/mV", 0.02),
        ("ch,factor [Pa/mVrms]", 0.02),
        ("ch,factor_1 Pa/mV", 0.02),
        ("ch,factorpa/mv", 0.02),
        ("# in Pa per mV\nch,factor", 0.02),
        ("# nominally 0.02 Pa/mV\nch,factor", 0.02),
        ("ch,factor [Pa/µV]", 2e-5),
    ],
)
def test_a_calibration_is_brought_to_the_samples_unit_of_voltage(header, factor, unit, volts, tmp_path):
    path = tdms(tmp_path / "a", X / 20 / volts, unit_string=unit)
    calibration = table(tmp_path / "a.csv", header, factor * np.linspace(1, 1.1, 5))
    assert np.allclose(open_recording(path, calibration=calibration).read(), X * np.linspace(1, 1.1, 5))


@pytest.mark.parametrize(
    ("header", "other", "named"),
    [
        ("ch,factor [Pa/V],preamp [dB]", [[20] * 5], "'preamp .dB.' is not applied"),
        ("ch,factor,correction [dB]", [[0, 0.5, 0, 0, 0]], "'correction .dB.' is not applied"),
        ("ch,factor,polarity", [[1, -1, 1, 1, 1]], "'polarity' is not applied"),
        ("ch,Vrms at 94 dB", [], "taken as factors"),
        ("# in Pa/mV\nch,factor [Pa/V]", [], "which is used, but also"),
        ("ch,output voltage", [], "taken as factors"),
    ],
)
def test_a_calibration_that_may_not_be_the_whole_factor_is_named(header, other, named, tmp_path):
    calibration = table(tmp_path / "a.csv", header, [0.051, 0.049, 0.05, 0.052, 0.048], *other)
    with pytest.warns(GpubfWarning, match=named):
        open_recording(X, sample_rate=1, calibration=calibration)


def titled(path, title, heading, factors):
    """Write factors under a title: numbered, or as a single column, whose heading may be empty."""
    if "," in heading:
        return table(path, f"{title}\n{heading}", factors)
    path.write_text("\n".join([title, *heading.split(), *map(str, factors)]))
    return path


@pytest.mark.parametrize("heading", ["ch,factor", "factor", ""])
def test_a_nominal_figure_in_a_title_converts_nothing(heading, tmp_path):
    factors = np.linspace(19, 21, 5)
    calibration = titled(tmp_path / "a.csv", "# nominally 0.02 Pa/mV", heading, factors)
    assert np.allclose(
        open_recording(tdms(tmp_path / "a", unit_string="V"), calibration=calibration).read(), X * factors
    )


@pytest.mark.parametrize("heading", ["ch,factor", "factor", ""])
@pytest.mark.parametrize("title", ["# nominally 0.02 Pa/mV", "# nominally 20 Pa/V"])
def test_values_of_another_order_than_the_nominal_figure_are_named(title, heading, tmp_path):
    calibration = titled(tmp_path / "a.csv", title, heading, np.linspace(0.029, 0.031, 5))
    with pytest.warns(GpubfWarning, match="its values are about 0.03"):
        open_recording(tdms(tmp_path / "a", unit_string="V"), calibration=calibration)
