"""xarray, ParaView, meshes, Jupyter, and what readers of plain HDF5 find."""

import subprocess
import sys

import h5py
import meshio
import numpy as np
import pytest

import gpubf
from gpubf import Grid, InputError, Sector, SourceMap, simulate
from tests.campaigns import run_here
from tests.test_campaign import CAMPAIGN, make
from tests.test_cli import run

PLANE = Grid.plane(x=(0, 0.3), y=0.5, z=(1, 1.2), step=0.1)
BOX = Grid.box((0, 0.3), (0, 0.1), (1, 1.2), 0.1)


def numbered(grid):
    """Return a map whose values tell the place and the line."""
    values = (grid.points @ (100, 10, 1)) * np.c_[[1, 2]]
    return SourceMap.from_values(values * 1e-4, grid, [1000, 1250.5], std=values * 1e-5)


def cylinder(path, scale=1000, **options):
    """Write half a cylinder of 0.2 m radius as CAD does: long thin faces, in millimetres."""
    angles = np.linspace(-1.2, 1.2, 31)
    points = [(0.2 * np.sin(angle), y, 0.9 - 0.2 * np.cos(angle)) for angle in angles for y in (-0.2, 0.2)]
    faces = [(start, start + 1, start + 2) for start in range(60)]
    meshio.Mesh(scale * np.array(points), [("triangle", np.array(faces, np.int32))]).write(path, **options)
    return path


class TestXarray:
    @pytest.mark.parametrize(
        ("grid", "dims"),
        [
            (PLANE, ("x", "z")),
            (BOX, ("x", "y", "z")),
            (PLANE.rotated("y", 90), ("z", "x")),
            (PLANE.rotated("y", 10), ("point",)),
            (Grid(BOX.points[[0, 5, 7]]), ("point",)),
        ],
    )
    @pytest.mark.long
    def test_each_value_has_its_place(self, grid, dims):
        array = numbered(grid).to_xarray()
        expected = (100 * array.x + 10 * array.y + array.z) * 2e-4
        assert array.dims == ("frequency", *dims) and abs(array.sel(frequency=1250.5) - expected).max() < 1e-12
        assert np.allclose(array["std"], array / 10) and array.attrs["units"] == "Pa²"

    def test_spectra_and_differences_go_through_netcdf(self, tmp_path):
        import xarray

        own = numbered(PLANE)
        assert own.to_xarray().sel(x=0.3, z=1.2, frequency=1000) == own.values[0, -1]
        for result in (own.integrate(Sector.box()).a_weighted(), own.overall(), own.scaled(2).minus(own)):
            result.to_xarray().to_netcdf(tmp_path / "a.nc", engine="scipy")
            assert xarray.load_dataarray(tmp_path / "a.nc").identical(result.to_xarray())


def read_by_vtk(path):
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkFiltersVerdict import vtkCellSizeFilter
    from vtkmodules.vtkIOLegacy import vtkUnstructuredGridReader
    from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

    reader = vtkXMLUnstructuredGridReader() if path.suffix == ".vtu" else vtkUnstructuredGridReader()
    reader.SetFileName(str(path))
    sizes = vtkCellSizeFilter()
    sizes.SetInputConnection(reader.GetOutputPort())
    sizes.Update()
    data, cells = reader.GetOutput(), sizes.GetOutput().GetCellData()
    arrays = map(data.GetPointData().GetArray, range(data.GetPointData().GetNumberOfArrays()))
    totals = {name: vtk_to_numpy(cells.GetArray(name)).sum() for name in ("VertexCount", "Length", "Area", "Volume")}
    return vtk_to_numpy(data.GetPoints().GetData()), {each.GetName(): vtk_to_numpy(each) for each in arrays}, totals


@pytest.mark.parametrize("name", ["map.vtu", "map.vtk"])
@pytest.mark.parametrize(
    ("grid", "measure", "size"),
    [
        (PLANE.rotated("x", 30), "Area", 0.06),
        (BOX, "Volume", 0.006),
        (Grid.box((0, 0.3), 0, 1, 0.1), "Length", 0.3),
        (Grid(BOX.points[[0, 5, 7]]), "VertexCount", 3),
        (Grid([(0, 0, 1), (1, 0, 1), (0, 1, 1)], triangles=[(0, 1, 2)]), "Area", 0.5),
    ],
)
def test_vtk_reads_the_points_the_cells_and_the_values(grid, measure, size, name, tmp_path):
    (own := numbered(grid).a_weighted()).save(tmp_path / name)
    points, arrays, totals = read_by_vtk(tmp_path / name)
    assert np.array_equal(points, grid.points) and totals[measure] == pytest.approx(size) and len(arrays) == 6
    assert np.array_equal(arrays["value_pa2_a_1250.5Hz"], own.values[1])
    assert np.array_equal(arrays["level_dba_1000Hz"], own.db[0])


class TestMeshes:
    @pytest.mark.parametrize(
        ("name", "options"), [("a.stl", {"binary": False}), ("a.STL", {"binary": True}), ("a.obj", {}), ("a.ply", {})]
    )
    @pytest.mark.long
    def test_points_lie_evenly_on_the_surface(self, name, options, tmp_path):
        from scipy.spatial import KDTree

        path = cylinder(tmp_path / name, **options)
        assert len(Grid.from_mesh(path, units="mm")) == 62
        grid = Grid.from_mesh(path, units="mm", step=0.02)
        assert np.hypot(grid.points[:, 0], grid.points[:, 2] - 0.9) == pytest.approx(0.2, abs=2e-4)
        assert KDTree(grid.points).query(Grid.from_mesh(path, units="mm", step=0.007).points)[0].max() < 0.02
        assert 1 < len(grid) * 0.02**2 / (0.48 * 0.4) < 1.6

    @pytest.mark.long
    def test_a_source_on_it_is_read_stored_and_drawn(self, tmp_path, monkeypatch):
        monkeypatch.chdir(tmp_path)
        place = (0.2 * np.sin(0.5), 0.053, 0.9 - 0.2 * np.cos(0.5))
        simulate.blocks(simulate.spiral(32), [simulate.Monopole(place, 4e-4)], [4000], noise=1e-4).save("csm.h5")
        mesh, sphere = f"--mesh {cylinder('wing.stl')} --mesh-units mm --step 0.015", " ".join(map(str, place))
        run(f"map csm.h5 {mesh} --sphere {sphere} 0.08 --spectrum s.h5 -o m.h5 -o m.vtu --plot m.png --sheet s.png")
        assert gpubf.load("s.h5").db == pytest.approx([60], abs=0.3)
        assert np.linalg.norm(gpubf.load("m.h5").sources()[0].point - place) < 0.01
        stored = gpubf.load("m.h5").grid.rotated("y", 10)
        assert np.array_equal(stored.triangles, meshio.read("m.vtu").cells_dict["triangle"])

    def test_the_picture_shows_the_side_that_faces_the_array(self):
        from tests.test_figures import colour_at

        corners = [(x, y, z) for z in (1, 1.1) for x, y in ((0, 0), (1, 0), (0, 1))]
        grid = Grid(corners, triangles=[(0, 1, 2), (3, 4, 5)])
        for mics, colour in ((0, [0] * 3), (2, [224] * 3)):
            own = SourceMap.from_values([1, 1, 1, 0, 0, 0], grid, 1000)
            own.settings["mics"] = np.array([(0.3, 0.3, mics)])
            assert colour_at(own.plot(cmap="Greys"), 0.3, 0.3) == pytest.approx(colour, abs=2)

    @pytest.mark.parametrize(
        ("name", "content"), [("a.stl", b"solid x\nnonsense"), ("a.stl", b""), ("a.ply", b"x" * 99), ("a.step", b"ISO")]
    )
    def test_a_bad_file_is_refused(self, name, content, tmp_path):
        (tmp_path / name).write_bytes(content)
        with pytest.raises(InputError, match=name):
            Grid.from_mesh(tmp_path / name)

    def test_millimetres_are_noticed(self, tmp_path):
        with pytest.warns(gpubf.GpubfWarning, match='units="mm"'):
            Grid.from_mesh(cylinder(tmp_path / "a.stl"))


@pytest.mark.long
def test_jupyter_shows_each_result_and_opens_no_figure():
    import matplotlib.pyplot as plt

    plt.close("all")
    csm = simulate.blocks(simulate.spiral(8), [simulate.Monopole((0, 0.5, 1))], [2000, 3000], noise=1)
    own = gpubf.beamform(csm, PLANE, std=True)
    own.settings["weighting"] = "<script>"
    spectrum = numbered(PLANE).integrate(Sector.box())
    pattern = gpubf.diagnostics.array_pattern(csm.mics, 2000)
    for result in (csm, own, spectrum, own.minus(own), spectrum.minus(spectrum), pattern):
        assert "data:image/png" in (page := result._repr_html_()) and "<script>" not in page
    assert f"<td>{spectrum.overall().db[0]:.1f}</td>" in spectrum.overall()._repr_html_() and not plt.get_fignums()
    assert "beamform" in gpubf.beamform(np.eye(2), [[1j, 1j]])._repr_html_()


@pytest.mark.long
def test_no_extra_is_loaded_until_it_is_used_and_a_missing_one_is_named(monkeypatch):
    heavy = "{'bokeh', 'xarray', 'meshio', 'python_calamine', 'matplotlib', 'PIL', 'dask'}"
    subprocess.run([sys.executable, "-c", f"import sys, gpubf._cli; assert not {heavy} & set(sys.modules)"], check=True)
    monkeypatch.setitem(sys.modules, "xarray", None)
    with pytest.raises(gpubf.BackendError, match=r"\.\[formats\]"):
        numbered(PLANE).to_xarray()


class TestSmallerFiles:
    @pytest.mark.parametrize("W", ["conventional", "iv-d"])
    def test_a_map_takes_under_half_of_its_spectra_and_loses_no_bit(self, W, tmp_path):
        lines, source = np.arange(3600, 4400, 50), simulate.Monopole((0.1, 0.5, 1.1))
        csm, quiet = (simulate.blocks(simulate.spiral(96), own, lines, n_blocks=50, noise=1) for own in ([source], []))
        own = gpubf.beamform(csm, Grid([source.position]), W, background=quiet)
        own.save(tmp_path / "map.h5")
        whole = csm.matrix.nbytes + csm.pseudo.nbytes + csm.variance.nbytes
        assert (tmp_path / "map.h5").stat().st_size < 0.46 * 2 * whole
        again = gpubf.load(tmp_path / "map.h5")
        for name, given in (("spectra", csm), ("background", quiet)):
            assert all(np.array_equal(again._problem[name][key], getattr(given, key)) for key in ("matrix", "pseudo"))
        first, second = (each.integrate(Sector.box()) for each in (own, again))
        assert np.array_equal(first.values, second.values) and np.array_equal(first.std, second.std)

    def test_plain_hdf5_finds_what_the_manual_lists(self, tmp_path):
        run_here(make(tmp_path, 1, CAMPAIGN.replace("step = 0.05", "step = 0.02")))
        folder = tmp_path / "results/run00"
        csm, sources = gpubf.load(folder / "_spectra.h5"), gpubf.load(folder / "clean.h5")
        with h5py.File(folder / "_spectra.h5") as spectra, h5py.File(folder / "clean.h5") as clean:
            assert all(np.array_equal(spectra[key], getattr(csm, key)) for key in ("matrix", "pseudo", "variance"))
            assert np.array_equal(clean["values"], sources.values) and tuple(clean["grid"].attrs["shape"]) == (31, 21)
            for dataset in (spectra["matrix"], clean["values"]):
                assert dataset.compression == "gzip" and dataset.id.get_storage_size() < 0.7 * dataset.nbytes
