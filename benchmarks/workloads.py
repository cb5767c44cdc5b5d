"""The maps that are timed."""

from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np

import jaxid


@dataclass(frozen=True)
class Workload:
    model: jaxid.Model
    ranges: dict[str, tuple[float, float]]

    def axes(self, side: int) -> dict[str, np.ndarray]:
        return {name: np.linspace(*ends, side) for name, ends in self.ranges.items()}

    def cells(self, side: int) -> np.ndarray:
        """(cell, parameter), in the order of the flattened map."""
        grids = np.meshgrid(*self.axes(side).values(), indexing="ij")
        return np.stack([grid.ravel() for grid in grids], axis=1)


@jaxid.model(
    state={"prey": 1.0, "predator": 0.5},
    params={"K": 3.0, "season": 0.3},
    bounds={"prey": (0, None), "predator": (0, None)},
)
def seasonal(t: Any, s: Any, p: Any) -> dict[str, Any]:
    """Ivlev's response, with seasonal growth."""
    eaten = (1 - jnp.exp(-s.prey)) * s.predator
    growth = 1 + p.season * jnp.sin(0.5 * t)
    return {"prey": s.prey * (growth - s.prey / p.K) - eaten, "predator": eaten - 0.5 * s.predator}


def food_web(basal: int = 8, consumers: int = 8, top: int = 4) -> jaxid.Model:
    """Three levels, in which each consumer eats three species of the level below."""
    count, random = basal + consumers + top, np.random.default_rng(20)
    diet = np.zeros((count, count))
    for i in range(basal, count):
        first, size = (0, basal) if i < basal + consumers else (basal, consumers)
        diet[i, first + random.choice(size, 3, replace=False)] = random.uniform(0.3, 1, 3)
    level = np.repeat([0, 1, 2], [basal, consumers, top])
    speed = np.array([1, 0.4, 0.16])[level] * random.uniform(0.8, 1.2, count)
    names = [f"n{i}" for i in range(count)]

    @jaxid.model(
        state=dict.fromkeys(names, 0.5),
        params={"K": 2.0, "m": 0.3},
        bounds=dict.fromkeys(names, (0, None)),
    )
    def web(t: Any, s: Any, p: Any) -> dict[str, Any]:
        n = jnp.array([s[name] for name in names])
        food = diet @ n
        effort = speed / (1 + food)
        own = speed * ((level == 0) * (1 - n / p.K) - (level > 0) * (p.m + 0.02 * n))
        return dict(zip(names, n * (own + effort * food - diet.T @ (effort * n)), strict=True))

    return web


WORKLOADS = {
    "tritrophic": Workload(jaxid.load_model("tritrophic"), {"B2": (0, 0.9), "M2": (0, 2)}),
    "bitrophic": Workload(jaxid.load_model("bitrophic"), {"E_y": (1, 5), "M_x": (1, 3)}),
    "intraguild": Workload(jaxid.load_model("intraguild"), {"E": (0, 1), "C": (0, 1)}),
    "rossler": Workload(jaxid.load_model("rossler"), {"a": (0.05, 0.3), "c": (2, 10)}),
    "exp and sin": Workload(seasonal, {"K": (1, 5), "season": (0.05, 0.9)}),
    "hill exponent": Workload(jaxid.load_model("tritrophic"), {"v": (1, 10), "B2": (0, 0.9)}),
    "20-state web": Workload(food_web(), {"K": (0.5, 4), "m": (0.1, 0.5)}),
}
