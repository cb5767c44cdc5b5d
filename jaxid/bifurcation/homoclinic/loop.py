"""An orbit that leaves an equilibrium and returns to it, cut off close to it at both ends."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from jaxid.bifurcation.cycles.collocation import DEGREE, Mesh

# Distances from the equilibrium are shares of the loop's size. The flow is nearly linear within
# the first, and the ends are kept within the second.
NEAR, END = 0.1, 0.01
# The error that cutting off the tails is allowed to cause.
TRUNCATION = 1e-10
# A mesh this much coarser than a fitted one still puts the parameters within about 1e-8.
COARSEST = 2.5


def distance_units(swing: np.ndarray, curved: np.ndarray) -> np.ndarray:
    """For coordinates that swing this far. In a logarithm, a change of 1 is never small."""
    size = np.where(curved, np.minimum(swing, 1), swing)
    return np.maximum(size, 0.02 * size.max())


@dataclass(frozen=True, eq=False)
class Loop:
    """`u` holds the (node, state) coordinates on `mesh`, and one more node for its far end."""

    mesh: Mesh
    u: np.ndarray
    saddle: np.ndarray
    duration: float
    q: np.ndarray
    curved: np.ndarray  # which coordinates are logarithms

    @property
    def z(self) -> np.ndarray:
        return np.r_[self.u.ravel(), self.saddle, np.log(self.duration), self.q]

    def at(self, z: np.ndarray) -> Loop:
        """The loop with these unknowns on the same mesh."""
        u, saddle, time, q = np.split(z, self.u.size + np.cumsum([0, len(self.saddle), 1]))
        return Loop(self.mesh, u.reshape(self.u.shape), saddle, np.exp(time[0]), q, self.curved)

    @cached_property
    def times(self) -> np.ndarray:
        return np.append(self.mesh.times, 1)

    @cached_property
    def swing(self) -> np.ndarray:
        return np.abs(self.u - self.saddle).max(axis=0)

    @cached_property
    def size(self) -> np.ndarray:
        return distance_units(self.swing, self.curved)

    @cached_property
    def distances(self) -> np.ndarray:
        return np.linalg.norm((self.u - self.saddle) / self.size, axis=1)

    @cached_property
    def _periodic(self) -> np.ndarray:
        """`u` less the straight line that opens it, which the mesh's methods can take."""
        return self.u[:-1] - np.outer(self.mesh.times, self.u[-1] - self.u[0])

    def sample(self, times: np.ndarray) -> np.ndarray:
        return self.mesh.sample(self._periodic, times) + np.outer(times, self.u[-1] - self.u[0])

    def slopes(self) -> np.ndarray:
        slopes = self.mesh.slopes(self._periodic) + self.u[-1] - self.u[0]
        return np.vstack([slopes, slopes[-1]])

    def extremes(self) -> np.ndarray:
        """The (2, state) minima and maxima, with the tails drawn straight to the equilibrium."""
        back, out = (
            np.linspace(a, b, DEGREE, endpoint=False)
            for a, b in ((self.u[-1], self.saddle), (self.saddle, self.u[0]))
        )
        return Mesh(np.r_[self.mesh.edges, 2, 3]).extremes(np.vstack([self.u[:-1], back, out]))

    @cached_property
    def _fitted(self) -> np.ndarray:
        return self.mesh.fitted(self._periodic / self.size).edges

    @property
    def coarseness(self) -> float:
        """The most intervals of a fitted mesh that one of this mesh would hold.

        The very ends are left out. They have thin boundary layers, which affect nothing.
        """
        places = np.interp(self.mesh.edges, self._fitted, np.arange(len(self._fitted)))
        distances = self.distances[::DEGREE]
        left, right = (
            np.maximum.accumulate(d)[1:] > min(2 * d[0], NEAR) for d in (distances, distances[::-1])
        )
        return float(np.diff(places)[left & right[::-1]].max(initial=0))

    def _tail(self, end: int, damping: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """From one end inwards: the times, the distances, and the log error of a cut there.

        An end misses its curved manifold by its distance squared. That error then decays at the
        rate `damping` for as long as the orbit stays near the equilibrium.
        """
        order = slice(None, None, -1 if end else 1)
        times, distances = self.times[order], self.distances[order]
        count = max(int((distances > NEAR).argmax()), 1)
        times, distances = times[:count], np.maximum.accumulate(distances[:count]) + 1e-300
        stay = np.abs(times - times[-1]) * self.duration
        return times, distances, 2 * np.log(distances) - damping * stay

    def accurate(self, damping: np.ndarray) -> bool:
        """Whether the mesh is fine enough, and both ends close enough to the equilibrium."""
        tails = (self._tail(end, damping[end]) for end in (0, 1))
        return self.coarseness < COARSEST and all(
            d[0] < 3 * END and error[0] < np.log(100 * TRUNCATION) for _, d, error in tails
        )

    def decay(self, linear: np.ndarray) -> np.ndarray:
        """The rates at which the two tails close in.

        They are the `linear` ones, except beside a saddle-node, where quadratic terms take over.
        """
        found = linear.clip(1e-300)
        for end in np.flatnonzero(linear * self.duration < 5).tolist():
            times, distances, _ = self._tail(end, 0)
            taken = abs(np.interp(1.5 * distances[0], distances, times) - end) * self.duration
            found[end] = max(found[end], np.log(1.5) / taken if taken else 0)
        return found

    def span(self, decay: np.ndarray, damping: np.ndarray) -> np.ndarray:
        """The two times, on the mesh's scale, at which the tails ought to be cut."""
        found = np.zeros(2)
        for end, outward in enumerate((-1, 1)):
            times, distances, error = self._tail(end, damping[end])
            excess = np.array([np.log(distances / END), error - np.log(TRUNCATION)])
            if excess[:, 0].max() < 0:
                found[end] = np.interp(0, excess.max(axis=0), times)
            else:
                needed = excess[:, 0] / [decay[end], 2 * decay[end] + damping[end]]
                found[end] = end + outward * min(np.nanmax(needed) / self.duration, 0.5)
        return found

    def recut(self, span: np.ndarray, decay: np.ndarray) -> Loop:
        """The loop between two times, on a fitted mesh. Tails that it lacks are guessed."""
        edges, count = self._fitted, len(self._fitted) - 1
        # Beyond the ends, intervals are as wide as the outermost.
        places = np.r_[-1 / edges[1], np.arange(count + 1), count + 1 / (1 - edges[-2])]
        edges = np.r_[-1, edges, 2]
        first, last = np.interp(span, edges, places)
        pieces = int(np.clip(np.ceil(last - first), 8, 2 * count))
        edges = np.interp(np.linspace(first, last, pieces + 1), places, edges)
        mesh = Mesh((edges - edges[0]) / (edges[-1] - edges[0]))
        times = span[0] + np.append(mesh.times, 1) * (span[1] - span[0])
        inside = times.clip(0, 1)
        fading = np.exp(-self.duration * np.abs(times - inside) * decay[(times > 1).astype(int)])
        u = self.saddle + (self.sample(inside) - self.saddle) * fading[:, None]
        return replace(self, mesh=mesh, u=u, duration=self.duration * (span[1] - span[0]))
