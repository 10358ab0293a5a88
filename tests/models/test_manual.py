"""The pages on problem files show files, each named by a comment at its top, and what `centrum check` says of them."""

import re
from pathlib import Path

import pytest

from centrum._cli.check import check

DOCS = Path(__file__).parents[2] / "docs"
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```$", re.M | re.S)
FILE_NAME = re.compile(r"(?:#!.*\n)?(?:#|\*|<!--) ([\w-]+\.\w+)")


def words(text):
    return [line.split() for line in text.splitlines() if not line.startswith("Time per call")]


@pytest.mark.parametrize("page", ["problem-file", "spice", "sbml", "command"])
def test_check_prints_what_the_page_shows(page, tmp_path):
    blocks = BLOCK.findall(next(DOCS.rglob(f"{page}.md")).read_text(encoding="utf-8"))
    assert blocks[-1][0] == "console"
    for language, text in blocks:
        if language == "console":
            command, _, shown = text.partition("\n")
            assert words(check(str(tmp_path / command.removeprefix("$ centrum check "))).text) == words(shown)
        else:
            path = tmp_path / FILE_NAME.match(text)[1]
            with path.open("a", encoding="utf-8") as file:
                file.write(text)
            path.chmod(0o755)
