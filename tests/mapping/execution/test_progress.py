import pytest

from jaxid.mapping.execution.progress import ProgressMeter, progress


def pace_after(total, cells_each_second, compiling=30):
    now = [0.0]
    pace = ProgressMeter(total, lambda: now[0])
    now[0] += compiling
    for cells in cells_each_second:
        now[0] += 1
        if cells:
            pace.advance(cells)
    return pace


def test_compiling_does_not_count_towards_the_rate():
    assert pace_after(1000, [10] * 21).remaining() == pytest.approx(79)


def test_cheap_cells_do_not_flatter_the_estimate():
    assert pace_after(1000, [90] * 10 + [1] * 11).remaining() == pytest.approx(89)


@pytest.mark.parametrize("history", [[900], [300] * 3 + [0] * 20])
def test_no_estimate_without_a_rate(history):
    assert pace_after(1000, history).status().endswith("time left unknown")


def test_bar_on_a_terminal_goes_to_standard_error(monkeypatch, capsys):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    with progress("[b].toml", 4) as advance:
        advance(4)
    out, err = capsys.readouterr()
    assert not out and "[b].toml" in err and "4/4 cells" in err
