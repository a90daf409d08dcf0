"""The viewer as a server, and in a real browser."""

import http.client
import re
import shutil
import signal
import socket
import subprocess
import sys

import numpy as np
import psutil
import pytest
from PIL import Image

import gpubf
from gpubf._errors import held_warnings
from tests.campaigns import chromium, column, run_here, table
from tests.test_campaign import make
from tests.test_view import PLANE, arguments
from tests.viewer import Hand, serving, study_of

HOSTILE = "<img src=x onerror=alert(1)>$$x^2$$&amp;'\""


@pytest.mark.long
def test_the_airfoils_edge_reads_as_the_library_says_and_the_campaign_repeats_it(airfoil, tmp_path):
    files = ["--mics", airfoil["mics"], "--calibration", airfoil["calibration"], "--exclude", "1,7"]
    settings = "--block-size 128 --fmin 2800 --fmax 5600 --c 346.04 --x -0.6 0 --y -0.3 0.3 --z 0.68 --step 0.02"
    with serving(study_of(airfoil["source"], *files, *settings.split())) as viewer, chromium() as browser:
        hand = Hand(browser, viewer.url)
        hand.click("microphones", 4100, 51)
        hand.until("caption-A", "4000 Hz 1/3 octave")
        hand.tool("Box")
        hand.drag("map-A", (-0.31, -0.11), (-0.19, 0.11))
        hand.until("notes-A", "sector1")
        hand.choose("weighting", "iv-d")
        hand.until("caption-A", "iv-d")
        hand.page.locator(".move .noUi-handle").press("ArrowRight")
        hand.until("caption-A", "z = 0.682 m")

        csm = gpubf.cross_spectra(gpubf.open_recording(**airfoil), block_size=128, fmin=2800, fmax=5600)
        grid = gpubf.Grid.plane((-0.6, 0), (-0.3, 0.3), 0.682, 0.02)
        with held_warnings() as doubts:
            bands = gpubf.beamform(csm, grid, "iv-d", medium=gpubf.Medium(346.04)).bands()
            edge = bands.integrate(gpubf.Sector.box(x=(-0.31, -0.19), y=(-0.11, 0.11)))
        with held_warnings():
            band, level = bands.band(4000), edge.band(4000)
            sources = band.sources(5)
        low, high = level.interval()[:, 0]
        ((_, shown, interval),) = hand.rows(".sectors")
        assert shown.split()[0] == f"{level.db[0]:.1f}" and interval == f"{low:.1f} to {high:.1f}"
        assert [row[1:] for row in hand.rows(".sources")] == [
            [f"{each.db:.1f}", *(f"{value:z.3f}" for value in each.point)] for each in sources
        ]
        assert doubts and all(doubt in hand.text("notes-spectra") for doubt in doubts)
        hand.page.mouse.move(*hand.at("map-A", -0.24, 0.08))
        assert hand.page.locator(".cursor b").inner_text() == f"{band.db.reshape(31, 31)[18, 19]:.1f} dB"
        assert (
            hand.page.evaluate("(main => main.scrollHeight - main.clientHeight)(document.querySelector('main'))") == 0
        )

        hand.open("Export")
        shutil.move(hand.download("save-campaign", tmp_path), tmp_path / "campaign.toml")
        assert hand.faults == []
    assert run_here(tmp_path).errors == {}
    (tmp_path / "view-results").rename(tmp_path / "results")
    rows = table(tmp_path, sector="sector1")
    np.testing.assert_allclose([column(rows, name) for name in ("level_db", "low95_db")], [edge.db, edge.interval()[0]])


@pytest.mark.long
def test_names_stay_text_the_mouse_draws_and_tabs_are_apart(tmp_path, monkeypatch):
    monkeypatch.setenv("BOKEH_RESOURCES", "cdn")
    folder = make(tmp_path, 1)
    (folder / "runs/run00.h5").rename(folder / f"runs/{HOSTILE}.h5")
    Image.new("RGB", (8, 8), (0, 200, 0)).save(folder / "model.png")
    photo = ["--photo", folder / "model.png", "--extent", -0.4, -0.31, -0.2, 0.2]
    with serving(study_of(*arguments(folder, *photo, runs=[HOSTILE]))) as viewer, chromium() as browser:
        hand, other = Hand(browser, viewer.url), Hand(browser, viewer.url)
        hand.page.screenshot(path=tmp_path / "page.png")
        fields = [field.bounding_box() for field in hand.page.locator("aside input:visible").all()]
        assert (
            max(field["x"] + field["width"] for field in fields) <= hand.page.locator("aside").bounding_box()["width"]
        )
        pixel = Image.open(tmp_path / "page.png").getpixel(tuple(map(round, hand.at("map-A", -0.37, 0))))
        np.testing.assert_allclose(pixel[:3], (0, 200, 0), atol=5)
        across, up = np.subtract(hand.at("map-A", 0.1, 0), hand.at("map-A", 0, 0.1))
        assert across == pytest.approx(up, rel=0.01)

        hand.tool("Circle")
        hand.drag("map-A", (-0.1, 0), (-0.1, 0.08))
        hand.until("notes-A", "sector1")
        hand.drag("map-A", (-0.1, 0), (0.1, 0.05))
        hand.tool("Polygon")
        for vertex in [(-0.25, -0.15), (-0.1, -0.15), (-0.2, 0.1), (-0.25, -0.15)]:
            hand.click("map-A", *vertex)
        hand.until("notes-A", "sector2")
        circle, polygon = viewer.tabs[0].worker.state.screen.choices.sectors.values()
        np.testing.assert_allclose([*circle["centre"], circle["radius"]], (0.1, 0.05, 0.08), atol=0.003)
        np.testing.assert_allclose(polygon["vertices"], [(-0.25, -0.15), (-0.1, -0.15), (-0.2, 0.1)], atol=0.003)

        hand.open("Sectors")
        hand.type("sector-name", HOSTILE)
        hand.until("notes-A", HOSTILE)
        hand.open("Array")
        hand.click("array", *np.loadtxt(folder / "mics.txt")[9, :2])
        hand.until("caption-A", "9 microphones")
        hand.open("Map")
        hand.page.mouse.move(*hand.at("map-A", 0, 0))
        hand.page.mouse.wheel(0, -300)
        hand.type("mach", 2)
        hand.until("message", "must be subsonic")  # which takes room from the map
        assert np.subtract(hand.at("map-A", 0.1, 0), hand.at("map-A", 0, 0))[0] > 1.1 * across
        hand.open("Export")
        hand.until("campaign", "exclude = [9]")
        assert hand.text("caption-A").count(HOSTILE) == 1 and HOSTILE in hand.page.title()
        assert hand.page.locator("img").count() == 0 and len(hand.rows(".sectors")) == 2
        assert "10 microphones" in other.text("caption-A") and other.text("message") == ""
        assert other.rows(".sectors") == [] and hand.faults == other.faults == []
        other.page.get_by_text("Proportional").click()
        assert other.page.locator(".proportional input").is_checked()


def status_of(port, path="/", **headers):
    connection = http.client.HTTPConnection("127.0.0.1", port, timeout=60)
    connection.request("GET", path, headers={name.replace("_", "-"): value for name, value in headers.items()})
    return connection.getresponse().status


# A shell's background job ignores Ctrl+C, and so would the children of a test run that was started as one.
AS_IN_A_TERMINAL = """
import runpy, signal
signal.signal(signal.SIGINT, signal.default_int_handler)
runpy.run_module("gpubf", run_name="__main__")
"""


@pytest.mark.long
def test_the_command_serves_only_its_own_page_on_the_loopback_address(tmp_path):
    folder = make(tmp_path, 1)
    view = ["view", folder / "runs/run00.h5", "--mics", folder / "mics.txt", *PLANE, "--no-browser", "--port", "0"]
    with subprocess.Popen(
        [sys.executable, "-c", AS_IN_A_TERMINAL, *view], stdout=subprocess.PIPE, text=True
    ) as process:
        try:
            port = int(re.search(r"http://localhost:(\d+)/", process.stdout.readline())[1])
            assert [tuple(each.laddr) for each in psutil.Process(process.pid).net_connections()] == [
                ("127.0.0.1", port)
            ]
            assert status_of(port) == status_of(port, Host="localhost:8000") == 200  # as through SSH
            assert status_of(port, Host=f"example.org:{port}") == status_of(port, Sec_Fetch_Site="cross-site") == 403
            for origin in ("http://example.org", "http://localhost:1", "null"):
                assert status_of(port, "/ws", Origin=origin, Upgrade="websocket", Connection="Upgrade") == 403
            assert status_of(port, "/runs/run00.h5") == status_of(port, "/static/mics.txt") == 404
            process.send_signal(signal.SIGINT)
            assert process.wait(60) == 0
        finally:
            process.kill()


def test_a_port_that_is_taken_is_refused_unless_it_was_only_the_usual_one(monkeypatch):
    from gpubf._view import server

    with socket.create_server(("127.0.0.1", 0)) as taken:
        monkeypatch.setattr(server, "USUAL_PORT", port := taken.getsockname()[1])
        with pytest.raises(gpubf.InputError, match="Give another --port"):
            server._sockets(port)
        with server._sockets(None)[0] as free:
            assert free.getsockname()[1] != port
