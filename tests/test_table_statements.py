"""What a geometry, calibration or response file states is used, or named in a warning or a refusal."""

import h5py
import numpy as np
import pytest

import gpubf
from gpubf._io.response_files import read_response
from gpubf._io.tables.calibration import read_calibration

XYZ = np.array(
    [
        (0.1234, -0.4121, 0.0113),
        (-0.3017, 0.2248, 0.0271),
        (0.4409, 0.1375, -0.0192),
        (-0.0871, -0.2563, 0.0348),
        (0.2652, 0.3981, 0.0057),
        (-0.1946, 0.0719, -0.0234),
    ]
)
XY = XYZ * [1, 1, 0]
FACTORS = np.array([20.31, 19.47, 21.86, 18.92, 22.15, 19.73])
SHUFFLED = (3, 1, 2, 6, 4, 5)
FOOT, INCH = 0.3048, 0.0254


def read_factors(path):
    """Return what a file makes of samples of 1 that have no unit."""
    ones = np.ones((100, len(read_calibration(path).factors)))
    return gpubf.open_recording(ones, sample_rate=1, calibration=path).read()[0]


def rows(form, numbers=range(1, 7)):
    """Fill in a row's form for each channel: number n, serial s, coordinates x, y, z and factor f."""
    return "".join(
        form.format(n=n, s=40000 + 7919 * n % 1000, x=x, y=y, z=z, f=f) + "\n"
        for n, (x, y, z), f in zip(numbers, XYZ, FACTORS, strict=True)
    )


def xml(attributes, root="", inside="", numbers=range(1, 7)):
    return f"<Array {root}>{inside}{rows(f'<pos {attributes}/>', numbers)}</Array>"


def with_row(text, index, row):
    lines = text.splitlines()
    lines[index] = row
    return "\n".join(lines) + "\n"


PLAIN = rows("{x},{y},{z}")
POS = 'x="{x}" y="{y}" z="{z}"'
NUMBERED = "channel,factor\n" + rows("{n},{f}")
SUMS, MEANS = (",".join(f"{value:.4f}" for value in summary) for summary in (XYZ.sum(0), XYZ.mean(0)))


@pytest.fixture
def saved(tmp_path):
    """Save text; or arrays as HDF5, each as (values, unit) if it has a unit."""

    def save(content):
        path = tmp_path / "table"
        if isinstance(content, str):
            path.write_text(content, "utf-8")
            return path
        with h5py.File(path, "w") as file:
            for name, value in content.items():
                file[name] = value[0] if isinstance(value, tuple) else value
                if isinstance(value, tuple):
                    file[name].attrs["units"] = value[1]
        return path

    return save


class TestLengths:
    @pytest.mark.parametrize(
        ("header", "metres"),
        [
            ("x [ft],y [ft],z [ft]", FOOT),
            ("X (feet),Y (feet),Z (feet)", FOOT),
            ("x_mm,y_mm,z_mm", 1e-3),
            ("Xmm,Ymm,Zmm", 1e-3),
            ("x/mm,y/mm,z/mm", 1e-3),
            ("posXMillimeter,posYMillimeter,posZMillimeter", 1e-3),
            ('X ("),Y ("),Z (")', INCH),
            ('X",Y",Z"', INCH),
            ("x in,y in,z in", INCH),
            ("x in cm,y in cm,z in cm", 0.01),
            ("x [µm],y [µm],z [µm]", 1e-6),
            ("x,y,z [yd]", 0.9144),
            ("x_m [mm],y_m [mm],z_m [mm]", 1e-3),
            ("x (streamwise),y (spanwise),z (up)", 1),
            ("x (mm from the hub),y,z", 1e-3),
            ("x,y,z\nft,ft,ft", FOOT),
            ("x,y,z\n(inches),(inches),(inches)", INCH),
            ("mm,mm,mm", 1e-3),
            ("mm,mm,mm\nx,y,z", 1e-3),
            ("Position [cm],,\nx,y,z", 0.01),
            ("# x y z [mm]", 1e-3),
            ("Array M\nx [mm],y,z", 1e-3),
            ("x [mm],y [mm],z [m]", [1e-3, 1e-3, 1]),
        ],
    )
    def test_a_header_gives_the_unit(self, header, metres, saved):
        assert np.allclose(gpubf.read_mics(saved(f"{header}\n{PLAIN}")), XYZ * metres, atol=0)

    @pytest.mark.parametrize(
        ("note", "metres"),
        [
            ("all dimensions in mm", 1e-3),
            ("Microphone positions (feet)", FOOT),
            ("Array 64 in millimetres", 1e-3),
            ("Units: in", INCH),
            ("Geometry in inches, 64 microphones", INCH),
            ("Alle Maße in Millimeter", 1e-3),
            ("1/4 in microphones; coordinates in cm from the hub", 0.01),
            ("converted from inches to mm", 1e-3),
            ("Units: SI", 1),
            ("1/4 in microphones", 1),
            ("quarter-inch microphones", 1),
            ("Array in the 2 m tunnel", 1),
            ("aperture 1500 mm", 1),
            ("Nozzle (mm): 300 x 400", 1),
            ("diameter in inches", 1),
            ("accurate to within 0.1 mm", 1),
            ("date as DD.MM.YYYY", 1),
            ("pressure unit: Pa", 1),
            ("array in the x-z plane", 1),
        ],
    )
    def test_a_note_gives_the_unit_only_where_it_states_it(self, note, metres, saved):
        for text in (
            f"{note}\nx,y,z\n{PLAIN}",
            f"# {note}\n{PLAIN}",
            f"{PLAIN}\n{note}",
            xml(POS, "", f"<!--{note}-->"),
        ):
            assert np.allclose(gpubf.read_mics(saved(text)), XYZ * metres, atol=0)

    @pytest.mark.parametrize(
        "content",
        [
            "x,y,z,unit\n" + rows("{x},{y},{z},ft"),
            rows("{x} ft {y} ft {z} ft"),
            "ft,x,y,z\n" + rows("M{n},{x},{y},{z}"),
            "# " + "A long story. " * 40 + "Lengths are in feet.\n" + PLAIN,
            rows("{x} {y} {z} # ft"),
            "ch x y z\nft ft ft\n" + rows("{n} {x} {y} {z}"),
            "Mic No  X Pos in ft  Y Pos in ft  Z Pos in ft\n" + rows("{n} {x} {y} {z}"),
            "".join(f"{axis};ft;{';'.join(map(str, values))}\n" for axis, values in zip("xyz", XYZ.T, strict=True)),
            xml(POS, 'lengthUnit="ft"'),
            xml(POS, 'name="spiral_ft"'),
            xml(POS + ' unit="feet"'),
            xml(POS, inside="<units>ft</units>"),
            xml('x_ft="{x}" y_ft="{y}" z_ft="{z}"'),
            {"mics_ft": XYZ, "grid": np.ones((9, 3))},
            {"mics": (XYZ.T, "ft")},
            {"x_ft": XYZ[:, 0], "y": XYZ[:, 1], "z": (XYZ[:, 2], "feet")},
        ],
    )
    def test_every_place_in_a_file_counts(self, content, saved):
        assert np.allclose(gpubf.read_mics(saved(content)), XYZ * FOOT)
        assert np.allclose(gpubf.read_mics(saved(content), units="ft"), XYZ * FOOT)
        with pytest.raises(gpubf.InputError, match=r"in ft.*but units is 'mm'"):
            gpubf.read_mics(saved(content), units="mm")

    @pytest.mark.parametrize(
        ("content", "cause"),
        [
            ("x [smoot],y [smoot],z [smoot]\n" + PLAIN, "'smoot' is not a known unit"),
            ("x_px,y_px,z_px\n" + PLAIN, "'px' is not a known unit"),
            ("x [light years],y,z\n" + PLAIN, "not a known unit"),
            ("x/D,y/D,z/D\n" + PLAIN, "not a known unit"),
            ("x [0.1 mm],y,z\n" + PLAIN, "not a known unit"),
            ("x*1000,y*1000,z*1000\n" + PLAIN, "not a known unit"),
            ("x,y,z\nells,ells,ells\n" + PLAIN, "not a known unit"),
            ("Units: smoots\n" + PLAIN, "not a known unit"),
            ("coordinates in 1/10 mm\n" + PLAIN, "not a known unit"),
            ("positions in pixels\n" + PLAIN, "not a known unit"),
            (xml(POS, 'unit="smoot"'), "not a known unit"),
            ({"mics": (XYZ, "smoot")}, "not a known unit"),
            ("all dimensions in mm\nx [m],y [m],z [m]\n" + PLAIN, "two units"),
            ("x [mm],y [cm],z\n" + PLAIN, "two units"),
            ("x [mm],y [mm],z [mm]\nin,in,in\n" + PLAIN, "two units"),
            ("x,y,z,unit\n" + rows("{x},{y},{z},mm").replace("mm", "cm", 1), "two units"),
            ({"mics_mm": (XYZ, "m")}, "two units"),
        ],
    )
    def test_an_unknown_unit_or_a_conflict_is_refused(self, content, cause, saved):
        with pytest.raises(gpubf.InputError, match=cause):
            gpubf.read_mics(saved(content))

    @pytest.mark.parametrize(
        "head",
        ["Survey in ft", "original positions in inches", "imperial", "scale: 0.001", "x_ell,y_ell,z_ell", "Unit: PXI"],
    )
    def test_a_doubtful_unit_gives_metres_and_a_warning_that_units_settles(self, head, saved):
        path = saved(f"{head}\n{PLAIN}")
        with pytest.warns(gpubf.GpubfWarning, match="units="):
            assert np.array_equal(gpubf.read_mics(path), XYZ)
        assert np.allclose(gpubf.read_mics(path, units="ft"), XYZ * FOOT)

    def test_units_stands_in_for_a_misspelt_unit(self, saved):
        with pytest.warns(gpubf.GpubfWarning, match="taken as mm"):
            assert np.allclose(gpubf.read_mics(saved("x [milim],y,z\n" + PLAIN), units="mm"), XYZ / 1000)


class TestColumnsAndRows:
    @pytest.mark.parametrize(
        ("content", "expected"),
        [
            ("sensor,x,y\n" + rows("{n},{x},{y}"), XY),
            ("serial,y,x\n" + rows("{s},{y},{x}"), XY),
            ("x,y,gain\n" + rows("{x},{y},{f}"), XY),
            ("x,y,radius,z_err\n" + rows("{x},{y},{f},{z}"), XY),
            ("x,y,height\n" + PLAIN, XYZ),
            ("x,z\n" + rows("{x},{z}"), XYZ * [1, 0, 1]),
            ("weight,z,x_nominal,x,channel,y\n" + rows("{f},{z},{f},{x},{n},{y}"), XYZ),
            (
                "channel,sensor,x,y,z\n"
                + "".join(f"{n},{row}\n" for n, row in enumerate(rows("{n},{x},{y},{z}", SHUFFLED).split())),
                XYZ,
            ),
            ("x,y,z,gain\n" + with_row(rows("{x},{y},{z},{f}"), 0, "0.1234,-0.4121,0.0113,"), XYZ),
            ("z,y,x,comment\n" + rows("{z},{y},{x},"), XYZ),
            ("z y x comment\n" + rows("{z} {y} {x}"), XYZ),
            ("y,x,z\n" + rows("{n},{y},{x},{z}"), XYZ),
            ("Var1,Var2,Var3\n" + PLAIN, XYZ),
            ("x1,x2,x3\n" + PLAIN, XYZ),
            ("# columns: z, y, x\n" + rows("{z} {y} {x}"), XYZ),
            ("z y x\n- - -\n" + rows("{z} {y} {x}"), XYZ),
            ("name y x\n" + rows("Mic {n} {y} {x}"), XY),
            ("6\n" + PLAIN, XYZ),
            ("x downstream, y up\n" + rows("{n} {x} {y} {z}"), XYZ),
            ("x downstream y up\n" + rows("{n} {x} {y} {z}"), XYZ),
            ("x streamwise,y up,z normal\n" + PLAIN, XYZ),
            (PLAIN.replace("\n", ",reference\n", 1), XYZ),
            ("ch,x,y,z,gain\n" + "".join(rows("{n},{x},{y},{z},{f}").splitlines(True)[:4]), XYZ[:4]),
            ("y,-0.4121,0.2248,0.1375\nx,0.1234,-0.3017,0.4409\nz,0.0113,0.0271,-0.0192\n", XYZ[:3]),
            ("name,x,y,z\n" + rows("M{n},{x},{y},{z}") + f"Total,{SUMS}\nMean,{MEANS}\n", XYZ),
            ("ch,x,y,z\n" + rows("{n},{x},{y},{z}") + f"Summe,{SUMS}\n", XYZ),
            (f"{PLAIN}{MEANS} # mean\n", XYZ),
            (f"{PLAIN}average:,{MEANS}\n", XYZ),
        ],
    )
    def test_columns_are_used_by_name_and_totals_are_dropped(self, content, expected, saved):
        assert np.array_equal(gpubf.read_mics(saved(content)), expected)

    @pytest.mark.parametrize(
        ("content", "cause"),
        [
            ("r,phi\n" + rows("{f},{x}"), "polar"),
            ("radius [mm],angle [deg],z\n" + PLAIN, "polar"),
            ("# polar coordinates\n" + PLAIN, "polar"),
            ("sensor,x,foo\n" + rows("{n},{x},{y}"), "which are x, y and z"),
            ("x,y,x,y\n" + rows("{x},{y},{x},{y}"), "which are x, y and z"),
            ("lat,lon\n" + rows("{x},{y}"), "which are x, y and z"),
            (rows("{x},{y},{n}"), "counts the rows"),
            ("z;0.5;0.7;0.9;\ny;0.1;0.2;0.3;0.4\nx;0.2;0.1;0.4;0.3\n", "column 5"),
            (rows("{s},{x},{y}"), "which are x, y and z"),
            (rows("{x},{y},{z} mm"), "in place of a number"),
            ("z y x weight gain\n" + rows("{z} {y} {x}"), "does not line up"),
            (f"{PLAIN}{SUMS}\n", "line 7.*sums"),
            (f"{PLAIN}{MEANS}\n", "line 7.*means"),
            (f"{PLAIN}{SUMS}\n{MEANS}\n", "line 7.*sums"),
            (rows("{n},{x},{y},{z}") + f"21,{SUMS}\n", "line 7.*sums"),
            ("ch,x,y,z\n" + rows("{n},{x},{y},{z}") + ",0,0,0\n", "line 8.*no whole number"),
            (with_row(rows("M{n},{x},{y},{z}"), 2, f"Subtotal,{SUMS}").replace("Subt", "T"), "line 3.*not a channel"),
            ("x,y,z\n" + with_row(PLAIN, 0, "0.1234,,"), "line 2"),
            ("x,y,z\n" + with_row(PLAIN, -1, ",,0.01"), "line 7"),
            (with_row(rows("M{n},{x},{y},{z}"), 0, "M1,,,"), "line 1"),
            (with_row(rows("M{n} {x} {y} {z}"), -1, "M6 0.1"), "line 6"),
            ("x,y,z,channel\n" + rows("{x},{y},{z},{n}", SHUFFLED), "not in the order"),
            ("sensor,x,y\n" + rows("{n},{x},{y}", SHUFFLED), "not in the order"),
            (rows("Mic {n},{x},{y},{z}", SHUFFLED), "not in the order"),
            (xml(POS + ' index="{n}"', numbers=SHUFFLED), "not in the order"),
            ({"mics": XYZ, "channel": np.array(SHUFFLED)}, "not in the order"),
            ("<Array/>", "no <pos> elements"),
        ],
    )
    def test_a_geometry_that_would_be_misread_is_refused(self, content, cause, saved):
        with pytest.raises(gpubf.InputError, match=cause):
            gpubf.read_mics(saved(content))

    @pytest.mark.parametrize(
        ("content", "expected", "doubt"),
        [
            ("x,y,foo\n" + PLAIN, XY, "'foo' is not used"),
            ("x,y\n" + PLAIN, XYZ, "no heading"),
            ("Array B2\n" + rows("{n} {x} {y}"), XY, "taken as number, x, y"),
            ("z up, x downstream, y lateral\n" + rows("{x} {y} {z}"), XYZ, "taken as x, y, z"),
            ("east,north,up\n" + PLAIN, XYZ, "taken as x, y, z"),
            ("# in the x-z plane\n" + rows("{x},{y}"), XY, "x-z plane"),
            (xml(POS + ' Name="Point {n}"', numbers=SHUFFLED), XYZ, "not in the order"),
            ("module,ch,x,y,z\n" + rows("1,{n},{x},{y},{z}", (1, 2, 3, 1, 2, 3)), XYZ, "not in the order"),
            (rows("left,{x},{y},{z}") + "right,,,\n", XYZ, "line 7.*left out"),
        ],
    )
    def test_a_geometry_that_may_be_right_is_read_with_a_warning(self, content, expected, doubt, saved):
        with pytest.warns(gpubf.GpubfWarning, match=doubt):
            assert np.array_equal(gpubf.read_mics(saved(content)), expected)

    def test_a_last_microphone_at_the_middle_or_a_corner_is_no_total(self, saved):
        angles = np.arange(7) * 2 * np.pi / 7
        ring = np.c_[np.r_[np.cos(angles), 0], np.r_[np.sin(angles), 0], np.zeros(8)] * 0.3
        square = 0.0425 * np.array([(0, 0, 0), (1, 0, 0), (0, 1, 0), (1, 1, 0)])
        line = 0.0425 * np.outer(range(4), (1, 0, 0))
        for mics in (ring, ring + np.array([0.2137, 1.1291, 0.68]), square, line):
            text = "".join(f"{x:.4f},{y:.4f},{z:.4f}\n" for x, y, z in mics)
            assert np.allclose(gpubf.read_mics(saved(text)), mics, atol=1e-4)

    def test_published_files_are_read_quietly(self, data):
        assert gpubf.read_mics(data / "naca63018/geometry.csv").shape == (84, 3)
        assert len(read_factors(data / "airfoil/example_calib.xml")) == 56
        assert len(read_factors(data / "geometries/calib_vw_ring32.xml")) == 32


class TestCalibration:
    @pytest.mark.parametrize(
        ("unit", "conversion"),
        [
            ("mV/Pa", "1000 over"),
            ("V/Pa", "1 over"),
            ("mV Pa-1", "1000 over"),
            ("dB", r"10\^"),
            ("dB re 1 V/Pa", r"10\^"),
            ("kPa/V", "times 1000"),
        ],
    )
    def test_another_quantity_is_refused_wherever_it_is_stated(self, unit, conversion, saved):
        for content in (
            f"channel,factor [{unit}]\n" + rows("{n},{f}"),
            f"channel,factor\n-,{unit}\n" + rows("{n},{f}"),
            f"All values in {unit}\n{NUMBERED}",
            f"{NUMBERED}# unit: {unit}\n",
            "channel,factor,unit\n" + rows("{n},{f}," + unit),
            rows("{f};" + unit),
            f"{unit}\n" + rows("{f}"),
            xml('factor="{f}"', f'unit="{unit}"'),
            xml('factor="{f}"', inside=f"<!-- in {unit} -->"),
            {"calibration": (FACTORS, unit)},
        ):
            with pytest.raises(gpubf.InputError, match=conversion):
                read_factors(saved(content))

    @pytest.mark.parametrize("name", ["sens_mV_Pa", "gain_dB", "mVperPa", "gainDB", "sens", "Empfindlichkeit", "dBV"])
    def test_another_quantity_is_refused_by_its_name(self, name, saved):
        for content in (
            f"channel,{name}\n" + rows("{n},{f}"),
            f"# {name}\n" + rows("{n} {f}"),
            xml(name + '="{f}"'),
            {name: FACTORS},
            {name: np.c_[1:7, FACTORS]},
        ):
            with pytest.raises(gpubf.InputError, match=r"Pa per unit.*Convert it"):
                read_factors(saved(content))

    @pytest.mark.parametrize(
        "content",
        [
            "calibrated at 94 dB\n" + rows("{f}"),
            "Calibrator: 114 dB re 20 µPa\n" + NUMBERED,
            "Level [dB],94\n\n" + "channel,factor,serial\n" + rows("{n},{f},{s}"),
            "Calibration data\n" + rows("{n} {f}"),
            "# nominal sensitivity 50 mV/Pa\n" + rows("{f}"),
            "# 1000 / sensitivity in mV/Pa\n" + rows("{f}"),
            "# linear, not dB\n" + NUMBERED,
            "sensitivity [Pa/V]\n" + rows("{f}"),
            "Sensitivities in mV/Pa\nsens,factor,channel\n" + rows("{x},{f},{n}"),
            "gain_dB,calibration date,gain,Pa/V\n" + rows("0,{s},1,{f}"),
            "gain,sens_mV_Pa\n" + "".join(f"{factor},{1000 / factor:.2f}\n" for factor in FACTORS),
            "serial,value\n" + rows("{s},{f}"),
            NUMBERED + "Mean,20.41\n",
            rows("M{n} {f}").replace(".", ","),
            "channel," + rows("M{n}").replace("\n", ",") + "Total\nfactor," + rows("{f}").replace("\n", ",") + "122.44",
            xml('sensitivity="{x}" factor="{f}"'),
            {"sens_mV_Pa": 1000 / FACTORS, "factor_Pa_V": FACTORS},
        ],
    )
    def test_factors_are_read_beside_other_statements(self, content, saved):
        assert np.array_equal(read_factors(saved(content)), FACTORS)

    @pytest.mark.parametrize(
        ("content", "doubt"),
        [
            ("channel,factor [Pa/mV]\n" + rows("{n},{f}"), "times 1000"),
            ("# Pa/µV\n" + NUMBERED, "times 1000"),
            ("channel,correction [%]\n" + rows("{n},{f}"), "taken as factors"),
            ("# nominally 20 mV/Pa\n" + rows("{f}"), "taken as factors"),
            ("# levels in dB\n" + NUMBERED, "taken as factors"),
            ("gain,sens_mV_Pa\n" + rows("{f},{s}"), "amplifier"),
            ("factor\n\n" + rows("{f}"), "line 2 is empty"),
            ("factor\n" + rows("{f}") + "broken\n", "line 8.*left out"),
            ("factor\nbroken\n" + rows("{f}"), "line 2.*left out"),
            ("," + rows("{f}").replace("\n", ","), "empty cell"),
        ],
    )
    def test_factors_that_may_be_right_are_read_with_a_warning(self, content, doubt, saved):
        with pytest.warns(gpubf.GpubfWarning, match=doubt):
            assert np.array_equal(read_factors(saved(content)), FACTORS)

    def test_a_setting_in_the_form_of_a_channel_is_named(self, saved):
        with pytest.warns(gpubf.GpubfWarning, match="'Temperature' is read as a channel"):
            read_factors(saved("Temperature,20\n" + rows("Mic {n},{f}")))

    @pytest.mark.parametrize("row", [0, 2, 5])
    @pytest.mark.parametrize(
        ("form", "spoilt"),
        [
            ("{n},{f}", "{n},"),
            ("{n},{f}", ",20.5"),
            ("{n} {f}", "{n}"),
            ("{n} {f}", "20.5"),
            ("Mic {n};{f}", "Mic {n};"),
            ("Mic {n},{f}", "Mic {n},broken"),
            ("{f}", "#N/A"),
            ("{f}", '""'),
        ],
    )
    def test_an_empty_cell_is_refused_in_any_row(self, form, spoilt, row, saved):
        header = form.replace("Mic ", "").format(n="channel", f="factor") + "\n"
        body = with_row(rows(form), row, spoilt.format(n=row + 1))
        for text, line in ((body, row + 1), (header + body, row + 2)):
            with pytest.raises(gpubf.InputError, match=f"line {line}"):
                read_factors(saved(text))

    @pytest.mark.parametrize(
        ("content", "cause"),
        [
            ("factor,channel\n" + rows("{f},{n}", SHUFFLED), "not in the order"),
            ("channel,factor\n3,50\n1,48\n2,52\n", "not in the order"),
            (rows("{f}") + f"{FACTORS.sum():.2f}\n", "sums"),
            ("channel,M1,M2,M3,M4\nfactor,,20.1,20.5,19.8\n", "column 2"),
            ("factor;channel\n;0\n20.1;1\n20.5;2\n", "line 2"),
            ("factor;name\n;M0\n20.1;M1\n20.5;M2\n", "line 2"),
            ("20.3\nM2 20.1\nM3 20.5\n", "line 1"),
            ("factor,20.1,20.5,19.8\nchannel,M2,M3,M1\n", "not in the order"),
            ("M2;M3;M1;\n20.1;20.5;19.8;21.7\n", "not in the order"),
            ("channel,serial\n" + rows("{n},{s}"), "0 columns"),
        ],
    )
    def test_a_calibration_that_would_be_misread_is_refused(self, content, cause, saved):
        with pytest.raises(gpubf.InputError, match=cause):
            read_factors(saved(content))


class TestResponse:
    HERTZ = np.array([0.0, 4000.0, 8000.0])
    RATIO = np.array([(1.0, 2.0), (10.0, 0.5), (1.0, 1.0)])

    @pytest.mark.parametrize(
        "content",
        [
            {"frequencies": (HERTZ / 1000, "kHz"), "response": RATIO},
            {"f_kHz": HERTZ / 1000, "frf": (RATIO, "1")},
            {"frequencies": (2 * np.pi * HERTZ, "rad/s"), "response": (20 * np.log10(RATIO), "dB")},
            {"freq_Hz": HERTZ, "response_dB": 20 * np.log10(RATIO)},
        ],
    )
    def test_stated_units_are_converted(self, content, saved):
        assert np.allclose(read_response(saved(content)).at(np.array([4000.0])), [10, 0.5])

    @pytest.mark.parametrize(
        ("content", "cause"),
        [
            ({"frequencies": (HERTZ, "rpm"), "response": RATIO}, "rpm"),
            ({"f_kHz": (HERTZ, "Hz"), "response": RATIO}, "hz and khz"),
            ({"frequencies": HERTZ, "response": (RATIO + 1j, "dB")}, "complex ratio"),
            ({"frequencies": HERTZ[::-1], "response": RATIO}, "must rise"),
            ({"response": RATIO}, "must be a MAT"),
        ],
    )
    def test_what_cannot_be_converted_is_refused(self, content, cause, saved):
        with pytest.raises(gpubf.InputError, match=cause):
            read_response(saved(content))

    @pytest.mark.parametrize("more", [{"response": (RATIO, "mV/Pa")}, {"response": RATIO, "phase": RATIO}])
    def test_what_is_not_used_is_named(self, more, saved):
        with pytest.warns(gpubf.GpubfWarning, match="mv/pa|phase is not used"):
            assert np.allclose(read_response(saved({"frequencies": self.HERTZ, **more})).at(self.HERTZ), self.RATIO)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("factor [Pa/V],gain [dB]\n20.5,20\n19.5,20\n", "'gain .dB.' is not applied"),
        ("Korrektur\n20.5\n19.5\n", "taken as factors"),
    ],
)
def test_a_gain_or_a_correction_that_may_be_meant_otherwise_is_named(text, message, tmp_path):
    (tmp_path / "calibration.csv").write_text(text)
    with pytest.warns(gpubf.GpubfWarning, match=message):
        assert read_factors(tmp_path / "calibration.csv").tolist() == [20.5, 19.5]
