"""Run the code of the manual's pages as a reader would, in the current folder."""

import io
import os
import re
import runpy
import shlex
from contextlib import redirect_stdout
from pathlib import Path
from unittest import mock

from click.testing import CliRunner

from gpubf._cli import main

ROOT = Path(__file__).parents[1]
PAGES = {
    str(path.relative_to(ROOT)): path.read_text("utf-8")
    for path in (ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/**/*.md")))
}
BLOCK = re.compile(r"```(\w+)\n(.*?)```", re.DOTALL)
_SHOWN_OUTPUT = re.compile(r"```\n\n```text\n(.*?)```", re.DOTALL)
_NUMBER = re.compile(r"-?\d+(?:\.(\d+))?")
_NOT_RUN = ("demo", "devices", "selftest")  # they have tests of their own


def commands(text):
    """Return the lines of a page's shell blocks, each as a list of words."""
    code = "".join(code for language, code in BLOCK.findall(text) if language == "sh")
    return _words(code)


def pictures_of(text):
    """Return the names of the pictures that a page shows from docs/pictures."""
    return re.findall(r"pictures/(\w+\.png)\)", text)


def _words(code):
    lines = (shlex.split(line, comments=True) for line in code.replace("\\\n", "").splitlines())
    return [words for words in lines if words]


def _run_command(words):
    match words:
        case ["cd", folder]:
            os.chdir(folder)
        case ["python", script]:
            runpy.run_path(str(Path(script).resolve()), run_name="__main__")
        case ["gpubf", name, *arguments] if name not in _NOT_RUN:
            with mock.patch("gpubf._cli.viewing._serve"):  # which would never return
                result = CliRunner().invoke(main, [name, *arguments], catch_exceptions=False)
            assert result.exit_code == 0, result.output
            print(result.output)


def run_page(text):
    """Run the Python and the gpubf commands, and write the campaign's files. Return all that was printed."""
    names = {}
    with redirect_stdout(io.StringIO()) as printed:
        for language, code in BLOCK.findall(text):
            if language == "python":
                exec(compile(code, "<the page>", "exec"), names)
            elif language == "toml":
                Path("campaign.toml").write_text(code)
            elif language == "csv":
                Path("runs.csv").write_text(code)
            elif language == "sh":
                for words in _words(code):
                    _run_command(words)
    return printed.getvalue()


def _is_alike(shown, printed):
    """Tell whether two lines have the same words, and numbers that differ by at most one in the last decimal."""
    if _NUMBER.sub("#", shown).split() != _NUMBER.sub("#", printed).split():
        return False
    for ours, theirs in zip(_NUMBER.finditer(shown), _NUMBER.finditer(printed), strict=True):
        allowed = 1.01 * 10 ** -len(ours[1]) if ours[1] else 0
        if abs(float(ours[0]) - float(theirs[0])) > allowed:
            return False
    return True


def never_printed(text, printed):
    """Return the lines that a page shows as output, in a text block right under some code, and that did not come."""
    shown = [line for block in _SHOWN_OUTPUT.findall(text) for line in block.splitlines() if line.strip()]
    return [line for line in shown if not any(_is_alike(line, each) for each in printed.splitlines())]
