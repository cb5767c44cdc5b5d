"""How much a card should add to the cores that feed it. See "GPUs" in the manual.

Time is counted in shares of what one core needs for the same cells, and speed in cores. The shares
are those of the tritrophic map, from `make bench BENCH=gpu`.
"""

from typing import NamedTuple

# The float64 instructions that a core of a CPU does in a second of stepping, and the share of its
# peak that a card is assumed to reach.
CORE_RATE, GPU_EFFICIENCY = 2e10, 0.4
# The host judges and copies every cell that a card steps.
HOST_SHARE = 0.15
# It also steps the last cells of each batch, which in a large tile cost as much as this many cells.
REMAINDER = 12_000
# However fast a card's arithmetic is, the host waits this long for its slowest threads.
LATENCY_SHARE = 0.15


class Estimate(NamedTuple):
    streams: int  # the threads that fill the card, if all wait for it at once
    threads: float  # that it keeps busy, those at work on the host included
    speed: float  # of each of these

    def gain(self, cores: float) -> float:
        """The cores' worth that it adds to so many."""
        return min(self.threads, cores) * (self.speed - 1)


def estimate(rate: float, tile: float) -> Estimate:
    """Of a card with this peak rate. A waiting thread holds its core, as the driver spins."""
    cores, left = GPU_EFFICIENCY * rate / CORE_RATE, REMAINDER / (REMAINDER + tile)
    streams = max(round(LATENCY_SHARE * cores), 1)
    waiting = (1 - left) * max(LATENCY_SHARE, streams / cores)
    whole = HOST_SHARE + left + waiting
    return Estimate(streams, streams * whole / waiting, 1 / whole)
