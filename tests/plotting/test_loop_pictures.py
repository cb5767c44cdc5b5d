from matplotlib.colors import to_hex
from matplotlib.patches import FancyArrowPatch

import jaxid
from jaxid import loops
from jaxid.loops.analysis import Family
from jaxid.plotting.loops import VERDICT_COLOURS


def test_every_link_and_response_is_drawn():
    found = loops.analyze([[-1, -1, 0], [1, 0, -1], [1, 1, -1]], variables=["$v_", "hare", "$p$"])
    graph, responses = jaxid.plot(found).axes
    assert sum(isinstance(patch, FancyArrowPatch) for patch in graph.patches) == 3
    assert sum(line.get_marker() == "o" for line in graph.lines) == 4
    assert "".join(text.get_text()[0] for text in responses.texts) == "+−+?+−+?+"


def test_the_family_is_coloured_by_verdict():
    verdicts = {"B2+D0C0": "stable", "B2-D1C0": "fails i", "B3-D0C0": "fails both"}
    [ax] = jaxid.plot(Family({name: loops.analyze(name) for name in verdicts})).axes
    colours = [to_hex(patch.get_facecolor()).upper() for patch in ax.patches]
    assert colours == [VERDICT_COLOURS[verdict] for verdict in verdicts.values()]
    assert ax.texts[0].get_text() == "100%"
