"""Geometry and calibration as people save them."""

import numpy as np
import pytest
import scipy.io

import gpubf
from tests import writers

MICS = np.round(gpubf.simulate.spiral(7) + np.array([0, 0, 0.01]), 4)
FACTORS = np.round(np.linspace(0.93, 1.4, 7), 3)[:, None]


def text(values, separator=",", decimal=".", head=(), prefix=lambda row: [], between="\n", quote=""):
    rows = [
        [*prefix(n), *(quote + str(value).replace(".", decimal) + quote for value in row)]
        for n, row in enumerate(values.tolist())
    ]
    return between.join([*head, *(separator.join(row) for row in rows)]) + "\n"


STYLES = {
    "plain": lambda values, names: text(values),
    "spaces": lambda values, names: text(values, "   ", head=["# " + " ".join(names)]),
    "comma and space": lambda values, names: text(values, ", ", head=[", ".join(names)]),
    "tabs, capitals": lambda values, names: text(values, "\t", head=["\t".join(names).upper()]),
    "German": lambda values, names: text(values, ";", ",", head=["sep=;", ";".join(names)]),
    "German, bare": lambda values, names: text(values, ";", ","),
    "decimal commas and spaces": lambda values, names: text(values, " ", ","),
    "quoted decimal commas": lambda values, names: text(values, ",", ",", quote='"'),
    "title": lambda values, names: text(values, head=["Array 2, measured 12.03.2024,,", "", ",".join(names)]),
    "index from 0": lambda values, names: text(values, prefix=lambda n: [str(n)]),
    "index from 1": lambda values, names: text(values, ";", ",", ["Nr;" + ";".join(names)], lambda n: [str(n + 1)]),
    "pandas": lambda values, names: text(
        values, head=["," + ",".join(map(str, range(len(names))))], prefix=lambda n: [str(n)]
    ),
    "labels": lambda values, names: text(values, "\t", prefix=lambda n: [f"Mic {n + 1}"]),
    "empty rows": lambda values, names: "\n" + text(values, between="\n,,\n\n") + ",,\n",
    "on its side": lambda values, names: text(values.T, ";", prefix=lambda n: [names[n]]),
}


def read(path, values):
    if values is MICS:
        return gpubf.read_mics(path)
    return gpubf.open_recording(np.ones((8, 7)), sample_rate=1, calibration=path).read()[:1].T


@pytest.mark.parametrize(
    ("encoding", "end"), [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("cp1252", "\r")]
)
@pytest.mark.parametrize("style", STYLES)
def test_every_style_reads_as_the_clean_file(style, encoding, end, tmp_path):
    for values, names in ((MICS, ["x", "y", "z"]), (FACTORS, ["factor"])):
        (tmp_path / "table").write_bytes(STYLES[style](values, names).replace("\n", end).encode(encoding))
        assert np.array_equal(read(tmp_path / "table", values), values)


def test_a_header_gives_the_order_and_the_units(tmp_path):
    (path := tmp_path / "mics.csv").write_text(
        text(1000 * MICS[:, ::-1], head=["serial,Z [mm],Y [mm],X (mm)"], prefix=lambda n: [str(907 - n)])
    )
    assert np.allclose(gpubf.read_mics(path), MICS)
    path.write_text(text(1000 * MICS[:, :2]))
    with pytest.warns(gpubf.GpubfWarning, match="units="):
        gpubf.read_mics(path)
    assert np.allclose(gpubf.read_mics(path, units="mm"), MICS * [1, 1, 0])


@pytest.mark.parametrize(
    ("content", "values", "cause"),
    [
        (text(MICS, ",", ","), MICS, "decimal marks"),
        (text(MICS[:, :2], prefix=lambda n: [str(n)]), MICS, "number, x, y or x, y, z"),
        (text(MICS, prefix=lambda n: [str(6 - n)]), MICS, "not in the order"),
        (text(MICS).replace(str(MICS[0, 1]), "0.1x"), MICS, "line 1:"),
        (text(MICS).replace(str(MICS[3, 1]), ""), MICS, "line 4:"),
        (text(MICS)[:-9], MICS, "line 7:"),
        (text(MICS, ";").replace(".", ",", 1), MICS, "both points and commas"),
        (text(MICS).replace(str(MICS[0, 0]), "#DIV/0!"), MICS, "line 1:"),
        ("x,y,z\n" + text(MICS[:, :2]).replace("\n", ",\n"), MICS, "'z' has no values"),
        (text(np.arange(7)[:, None], head=["channel"]), FACTORS, "only the channels' numbers"),
        ("x,y,z\n", MICS, "no table"),
        (text(np.c_[1:8, 21:28]), FACTORS, "decimal marks or separators"),
        (text(FACTORS, head=["Sensitivity mV/Pa"], separator=";"), FACTORS, "Pa per unit"),
        (text(np.c_[FACTORS, FACTORS]), FACTORS, 'head it "factor"'),
        ('<!DOCTYPE a [<!ENTITY one "1">]><MicArray><pos x="&one;" y="0" z="0"/></MicArray>', MICS, "never expands"),
        ('<MicArray><pos x="1" y="0" z="0"/>', MICS, "truncated"),
        ("<a>" * 99 + "</a>" * 99, MICS, "levels of nesting"),
    ],
)
def test_what_is_ambiguous_or_broken_names_its_cause(content, values, cause, tmp_path):
    (tmp_path / "table").write_text(content)
    with pytest.raises(gpubf.InputError, match=cause):
        read(tmp_path / "table", values)


def test_xml_in_any_letter_case_with_decimal_commas(tmp_path):
    rows = "".join(
        f'<POS Name="P {n}" X="\t{x}" Y="{y} " Z="{z}"/>\r\n'.replace(".", ",") for n, (x, y, z) in enumerate(MICS)
    )
    (tmp_path / "mics").write_text(f'\n<?xml version="1.1" encoding="utf-8"?><MicArray>{rows}</MicArray>', "utf-16")
    assert np.array_equal(gpubf.read_mics(tmp_path / "mics"), MICS)


@pytest.mark.parametrize(
    "save", [np.savez, lambda path, **each: scipy.io.savemat(path, each, appendmat=False), writers.mat73]
)
def test_array_files(save, tmp_path):
    for variables in ({"anything": MICS.T, "c": 343.0}, dict(zip("xyz", MICS.T, strict=True))):
        save(tmp_path / "mics.npz", **variables)
        assert np.array_equal(gpubf.read_mics(tmp_path / "mics.npz"), MICS)
    save(tmp_path / "calibration.npz", k=FACTORS.ravel())
    assert np.array_equal(read(tmp_path / "calibration.npz", FACTORS), FACTORS)


@pytest.mark.filterwarnings("ignore:The array's aperture")
def test_every_published_geometry(data):
    paths = [path for path in (data / "geometries").glob("*.xml") if "calib" not in path.name]
    assert len(paths) == 19
    for path in paths:
        assert gpubf.read_mics(path).shape == (path.read_text().count("<pos"), 3)
