"""Read and run the code blocks of the manual, for its tests and for scripts/draw-pictures."""

import re
import shlex
import tomllib
from pathlib import Path
from typing import NamedTuple

from jaxid.cli.app import execute

ROOT = Path(__file__).parents[1]
PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```(?:\s*!\[[^\]]*\]\((.*?)\))?", re.S | re.M)
# Installing, building and a cluster's scheduler cannot be run from inside a test.
NOT_RUN = re.compile(r"(make|\.ci/run|python[\d.]* -m (pip|venv)|pip|source|sbatch|srun)\b")


class Block(NamedTuple):
    language: str
    code: str
    picture: str  # the path of the image that directly follows, if there is one


def blocks(page):
    return [Block(*found) for found in BLOCK.findall(page.read_text("utf-8"))]


def commands(code):
    """The words of each command in a shell block."""
    lines = code.replace("\\\n", "").splitlines()
    return [words for line in lines if (words := shlex.split(line, comments=True))]


def furnish():
    """Put in the working folder the files that the examples take for granted."""
    for folder in ("sweeps", "examples"):
        Path(folder).symlink_to(ROOT / folder)
    Path("web.csv").write_text("from,to,sign\nplant,hare,+\nhare,plant,-\nplant,plant,-\n")
    Path("weather.csv").write_text("day,celsius\n0,5\n120,15\n240,20\n")


def run(block, names):
    """Run one block in the working folder. Python blocks share the variables in `names`."""
    if block.language == "python":
        exec(block.code, names)
    elif block.language == "toml":
        named = re.match(r"# (\S+\.toml)\n", block.code)
        file = named[1] if named else "example.toml"
        Path(file).write_text(block.code, "utf-8")
        command = "models" if "equations" in tomllib.loads(block.code) else "run"
        assert execute([command, file]) == 0, block.code
    elif block.language == "sh":
        for words in commands(block.code):
            if words[0] == "jaxid":
                assert execute(words[1:]) == 0, words
            else:
                assert NOT_RUN.match(" ".join(words)), f"No test runs {words}"
