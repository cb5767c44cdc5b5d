"""How much a card should add to the cores that feed it. See "GPUs" in the manual.

The costs are those of the tritrophic map, from `make bench BENCH=gpu`. Speed is counted in cores.
"""

from typing import NamedTuple

from jaxid.compiler.cuda.driver import Gpu

# The seconds that a fast core takes for a cell. A slower one gains more from a card.
CORE_SECONDS = 2.3e-4
# The float64 instructions of a cell, and the share of its peak that a card is assumed to reach.
CELL_INSTRUCTIONS, GPU_EFFICIENCY = 4.2e6, 0.4
# However fast a card's arithmetic is, a cell holds one thread of a full card for so many seconds.
THREAD_SECONDS = 0.06
# The seconds for which the slowest cells of a batch run on, while the card is nearly empty.
TAIL_SECONDS = 1.8
# The host prepares and describes every cell, in this share of the time that it would compute it.
HOST_SHARE = 0.004
# It also launches the kernels and finishes the last cells. That costs it so many cells for a batch.
BATCH_CELLS = 1300
# By default the driver has so many queues to a card, and further streams wait for each other.
MOST_STREAMS = 8


class Estimate(NamedTuple):
    streams: int  # the threads that fill the card, if all wait for it at once
    threads: float  # that it keeps busy, those at work on the host included
    speed: float  # of each of these
    alone: float  # the speed of one thread that has the card to itself

    def gain(self, cores: float) -> float:
        """The cores' worth that it adds to so many."""
        return min(self.threads, cores) * (self.speed - 1)


def estimate(card: Gpu, tile: float, core: float = CORE_SECONDS) -> Estimate:
    """A core takes `core` seconds for a cell. A waiting thread holds it, as the driver spins."""
    arithmetic = CELL_INSTRUCTIONS / (GPU_EFFICIENCY * card.rate)
    full = tile * max(arithmetic, THREAD_SECONDS / card.threads)
    host, unshared = core * (HOST_SHARE * tile + BATCH_CELLS), full + TAIL_SECONDS
    streams = min(round(unshared / full), MOST_STREAMS)
    waiting = max(unshared, streams * full)
    speeds = (core * tile / (host + seconds) for seconds in (waiting, unshared))
    return Estimate(streams, streams * (host + waiting) / waiting, *speeds)
