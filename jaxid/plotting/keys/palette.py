"""The colours of the regimes."""

# Okabe and Ito's colours, with a paler sky blue. Their green and pink are left out of maps, because
# with red-green colour blindness they turn grey, and grey means that a cell has no answer.
DECIDED = {
    "equilibrium": "#89CAF0",
    "periodic": "#F0E442",
    "quasiperiodic": "#0072B2",
    "chaotic": "#D55E00",
}
UNANSWERED = {"undecided": "#858585", "diverged": "#484848", "failed": "#000000"}
UNANSWERED["unfinished"] = "#DCDCDC"
REGIME_COLOURS = DECIDED | UNANSWERED
