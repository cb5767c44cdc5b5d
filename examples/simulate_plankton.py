"""Write simulated-plankton.csv, beside this file. It is made up: no organism was counted."""

from pathlib import Path

import numpy as np

import jaxid

TRUTH = {"E_y": 1.5, "M_x": 1.2, "a_y": 2.2}
START = {"x": 0.6, "y": 0.3}
NOISE = 0.05
DAYS = np.arange(0.0, 241, 3)

if __name__ == "__main__":
    orbit = jaxid.simulate(jaxid.load_model("bitrophic"), DAYS, params=TRUTH, initial=START)
    table = orbit.to_dataframe().rename(columns={"x": "algae", "y": "rotifers"}).rename_axis("day")
    table *= np.exp(NOISE * np.random.default_rng(0).normal(size=table.shape))
    values = ", ".join(f"{name} = {value}" for name, value in (TRUTH | START).items())
    Path(__file__).with_name("simulated-plankton.csv").write_text(
        "# SIMULATED data, not measurements. Made by simulate_plankton.py.\n"
        f"# The bitrophic model with {values}, and {NOISE:.0%} lognormal noise.\n"
        + table.to_csv(float_format="%.4g", lineterminator="\n")
    )
