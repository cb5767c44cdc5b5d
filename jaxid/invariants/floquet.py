"""The Floquet multipliers of cycles, from the linear maps that carry a perturbation around them.

Shooting gives one map for the whole cycle, and collocation one for each interval of its mesh.
"""

from typing import NamedTuple

import numpy as np

from jaxid.batch import descending, eigenvalues


class Multipliers(NamedTuple):
    values: np.ndarray  # (mode, cycle); NaN where a map is not finite
    leak: np.ndarray  # (cycle): how far the flow is from invariant, a measure of their error

    @property
    def logs(self) -> np.ndarray:
        """Of their moduli, largest first."""
        return descending(np.log(np.abs(self.values)))


def multipliers(maps: np.ndarray, flow: np.ndarray | None = None) -> Multipliers:
    """`maps` is (cycle, interval, state, state), with the intervals in the order of time.

    Given the (cycle, interval, state) direction of the `flow` where each interval starts, the
    trivial multiplier is left out. That is done for each map, before a product can swamp the rest.
    """
    leak = np.zeros(len(maps))
    if flow is not None:
        frames = _frames(flow)
        maps = np.concatenate([frames[:, 1:], frames[:, :1]], axis=1) @ maps @ frames
        leak = np.abs(maps[..., 1:, 0] / maps[..., :1, 0]).max(axis=(1, 2), initial=0)
        maps = maps[..., 1:, 1:]
    while (count := maps.shape[1]) > 1:
        paired = count // 2 * 2
        maps = np.concatenate([maps[:, 1:paired:2] @ maps[:, :paired:2], maps[:, paired:]], axis=1)
    return Multipliers(eigenvalues(maps[:, 0].transpose(1, 2, 0)), leak)


def _frames(flow: np.ndarray) -> np.ndarray:
    """Householder reflections that exchange the first axis with the direction of the flow."""
    normal = flow / np.sqrt((flow**2).sum(axis=-1, keepdims=True))
    normal[..., 0] += np.where(normal[..., 0] < 0, -1, 1)
    outer = normal[..., :, None] * normal[..., None, :]
    return np.eye(flow.shape[-1]) - outer / np.abs(normal[..., :1, None])
