import json

import pytest
import xarray as xr

LINE = "continue rosenzweig_macarthur K=0.2:4 --set cycles=false"


def test_points_are_printed_saved_and_drawn(jaxid, folder):
    done = jaxid(f"{LINE} --json")
    found = json.loads(done.out)
    assert done.status == 0
    assert {p["kind"]: p["K"] for p in found["points"]} == pytest.approx(
        {"transcritical": 0.4 / 0.6, "hopf": 1.4 / 0.6}
    )
    assert list(xr.load_dataset(found["result"]).point_species.values) == ["predator", ""]
    assert (folder / found["picture"]).stat().st_size
    again = jaxid(LINE)
    assert "2.33333333" in again.out and "supercritical" in again.out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("K=3", "NAME=LOW:HIGH"),
        ("k=1:2", "Did you mean 'K'"),
        ("K=1:2 K=2:3", "two ranges"),
        ("K=1:2 --set K=3", "Drop one"),
        ("K=1:2 m=0:1 r=1:2", "one parameter or of two"),
    ],
)
def test_bad_ranges(jaxid, folder, arguments, message):
    done = jaxid(f"continue rosenzweig_macarthur {arguments}")
    assert done.status == 2 and message in done.err
    assert not list(folder.glob("*.nc"))
