"""The manual's examples run, on coarser grids, and its links lead somewhere."""

import re
import shlex
from pathlib import Path

import numpy as np
import pytest
from matplotlib import pyplot

from jaxid.cli.app import execute
from jaxid.mapping import grid

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# The tutorial, the model files and the gradients have tests of their own, against known curves.
WITH_EXAMPLES = [
    page
    for page in PAGES
    if re.search("```(python|sh|toml)", page.read_text("utf-8"))
    and page.stem not in ("tutorial", "model-files", "gradients")
]


@pytest.fixture
def coarse(tmp_path, monkeypatch):
    whole = grid.number_list

    def few(what, values):
        found = whole(what, values)
        if what.startswith("The column"):  # samples have no coarser form
            return found
        return found[np.unique(np.linspace(0, len(found) - 1, 3).round().astype(int))]

    monkeypatch.setattr(grid, "number_list", few)
    monkeypatch.chdir(tmp_path)
    for folder in ("sweeps", "examples"):
        Path(folder).symlink_to(ROOT / folder)
    Path("web.csv").write_text("from,to,sign\nplant,hare,+\nhare,plant,-\nplant,plant,-\n")
    yield
    pyplot.close("all")


@pytest.mark.parametrize("page", WITH_EXAMPLES, ids=lambda page: page.name)
def test_examples_run(page, coarse):
    names = {}
    for language, code in re.findall(r"```(\w+)\n(.*?)```", page.read_text("utf-8"), re.S):
        if language == "python":
            exec(code, names)
        elif language == "toml":
            Path("example.toml").write_text(code)
            assert execute(["run", "example.toml"]) == 0
        elif language == "sh":
            for line in re.findall("^jaxid (.*)", code.replace("\\\n", ""), re.M):
                assert execute(shlex.split(line, comments=True)) == 0, line
    if page.stem == "models":
        assert set(names["result"].regime.values) == {1, 2} and names["series"].prey[0] == 2


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_resolve(page):
    prose = re.sub("`[^`\n]+`", "", page.read_text("utf-8"))
    for target, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", prose):
        file = page.parent / target if target else page
        assert file.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", file.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
