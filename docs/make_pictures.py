"""Make the pictures in docs/pictures by running the pages that show them.

In the checkout: .venv-test/bin/python -m docs.make_pictures [PAGE ...]
It fetches the airfoil, and needs Chromium for the viewer and the report.
"""

import shutil
import sys
import tempfile
from contextlib import chdir
from pathlib import Path

import matplotlib

from gpubf import _airfoil
from gpubf._io.wheels import fetch
from tests.campaigns import browser, chromium
from tests.manual import PAGES, ROOT, commands, pictures_of, run_page
from tests.viewer import Hand, serving, study_of


def photograph_the_viewer(page: str) -> None:
    """Open the viewer by the page's own command, and draw a box round the edge."""
    ((_, _, *arguments),) = commands(PAGES[page])
    with serving(study_of(*arguments)) as viewer, chromium() as program:
        hand = Hand(program, viewer.url, {"width": 1366, "height": 768})
        hand.tool("Box")
        hand.drag("map-A", (-0.33, -0.2), (-0.17, 0.2))
        hand.until("notes-A", "sector1")
        hand.page.mouse.move(0, 0)
        hand.page.screenshot(path="viewer.png")


def photograph_the_report(page: str) -> None:
    """Show a serrated run beside its baseline."""
    with browser(Path("results/index.html").resolve()) as report:
        report.select_option("#recording", index=8)
        report.select_option("#view", label="A and B")
        report.select_option("#band", label="5000 Hz")
        report.wait_for_timeout(1000)
        report.locator("section", has=report.locator("#panels")).screenshot(path="report.png")


PHOTOGRAPHS = {"docs/guides/viewer.md": photograph_the_viewer, "docs/guides/campaign.md": photograph_the_report}


def make(page: str, airfoil: Path, target: Path) -> None:
    """Run a page in a new folder that has the airfoil and the examples, and copy its pictures to `target`."""
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        shutil.copytree(airfoil, "airfoil")
        shutil.copytree(ROOT / "examples", "examples")
        # The rest of the README needs the reader's own files.
        run_page(PAGES[page].partition("## Your own recording")[0])
        if page in PHOTOGRAPHS:
            PHOTOGRAPHS[page](page)
        for name in pictures_of(PAGES[page]):
            shutil.copy(next(Path(folder).rglob(name)), target)


def main() -> None:
    matplotlib.use("agg")
    with tempfile.TemporaryDirectory() as airfoil:
        fetch(_airfoil.FILES, Path(airfoil))
        for page in sys.argv[1:] or [name for name, text in PAGES.items() if pictures_of(text)]:
            make(page, Path(airfoil), ROOT / "docs/pictures")
            print(f"{page}: {', '.join(pictures_of(PAGES[page]))}")


if __name__ == "__main__":
    main()
