"""A campaign in the test's own process, which saves starting Dask, and its tables and its page."""

import csv
import shutil
from contextlib import contextmanager
from types import SimpleNamespace

import pytest

from gpubf._campaign.campaign_file import read_plan
from gpubf._campaign.run import submit_all, write_report
from gpubf._campaign.sources import sources_of


def tasks_here(plan):
    """Return the outcomes of the spectra by folder, and of the maps by run and label."""
    return submit_all(plan, sources_of(plan), {"backend": "numpy"}, lambda task, *arguments: task(*arguments))


def run_here(folder):
    """Do a campaign with its report. Tell which folders got new spectra, and which runs new maps."""
    plan = read_plan(folder / "campaign.toml")
    spectra, maps = tasks_here(plan)
    plan.output.mkdir(exist_ok=True)
    doubts = write_report(plan, sources_of(plan), spectra, maps)
    return SimpleNamespace(
        doubts=doubts,
        spectra={own.name for own, outcome in spectra.items() if outcome.computed},
        maps=[key for key, outcome in maps.items() if outcome.computed],
        errors={key: outcome.error for key, outcome in maps.items() if outcome.error},
    )


def table(folder, name="levels.csv", **wanted):
    """Return those rows of a result's table that have the wanted cells."""
    with (folder / "results" / name).open(encoding="utf-8") as file:
        return [row for row in csv.DictReader(file) if wanted.items() <= row.items()]


def column(rows, name):
    return [float(row[name]) for row in rows]


@contextmanager
def chromium():
    from playwright.sync_api import sync_playwright

    if not (program := shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")):
        pytest.skip("needs Chromium or Chrome")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


@contextmanager
def browser(path):
    """Yield the page once it is drawn. It must raise no error, and ask for nothing but itself."""
    with chromium() as program:
        page, events = program.new_page(), []
        page.on("pageerror", events.append)
        page.on("console", lambda message: message.type == "error" and events.append(message.text))
        page.on("request", lambda request: request.url.startswith(("blob:", "data:")) or events.append(request.url))
        page.goto(f"file://{path}")
        page.wait_for_selector("body[data-ready]")
        yield page
        assert events == [f"file://{path}"]
