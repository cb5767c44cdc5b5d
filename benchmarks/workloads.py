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


def even_sample(side: int, wanted: int) -> np.ndarray:
    """The places in a flattened map of an even sub-grid, whose side is about `wanted`."""
    stride = max(side // wanted, 1)
    return np.arange(side**2).reshape(side, side)[*[np.s_[stride // 2 :: stride]] * 2].ravel()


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


@jaxid.model(state={"x": -1.0, "y": -5.0, "z": 2.0}, params={"b": 3.0, "I": 3.0})
def burster(t: Any, s: Any, p: Any) -> dict[str, Any]:
    """Hindmarsh and Rose's neuron."""
    x = s.y - s.x**3 + p.b * s.x**2 - s.z + p.I
    return {"x": x, "y": 1 - 5 * s.x**2 - s.y, "z": 0.01 * (4 * (s.x + 1.6) - s.z)}


@jaxid.model(state={"R": 0.6, "C": 0.3, "P": 0.8}, params={"K": 1.0, "y": 2.9})
def chain(t: Any, s: Any, p: Any) -> dict[str, Any]:
    """McCann and Yodzis's food chain."""
    grazed, hunted = 2.009 * s.C * s.R / (s.R + 0.16129), p.y * s.P * s.C / (s.C + 0.5)
    return {
        "R": s.R * (1 - s.R / p.K) - 0.4 * grazed,
        "C": 0.4 * (grazed - s.C) - 0.08 * hunted,
        "P": 0.08 * (hunted - s.P),
    }


@jaxid.model(state={"x": 1.0, "v": 0.0}, params={"a": 0.3, "w": 1.2})
def driven(t: Any, s: Any, p: Any) -> dict[str, Any]:
    """Duffing's oscillator."""
    return {"x": s.v, "v": s.x - s.x**3 - 0.3 * s.v + p.a * jnp.cos(p.w * t)}


@jaxid.model(state={"V": -20.0, "w": 0.1}, params={"I": 90.0, "g": 4.4})
def membrane(t: Any, s: Any, p: Any) -> dict[str, Any]:
    """Morris and Lecar's muscle fibre."""
    calcium = p.g * 0.5 * (1 + jnp.tanh((s.V + 1.2) / 18)) * (s.V - 120)
    opening = 0.5 * (1 + jnp.tanh((s.V - 2) / 30)) - s.w
    return {
        "V": (p.I - calcium - 8 * s.w * (s.V + 84) - 2 * (s.V + 60)) / 20,
        "w": 0.04 * jnp.cosh((s.V - 2) / 60) * opening,
    }


WORKLOADS = {
    "tritrophic": Workload(jaxid.load_model("tritrophic"), {"B2": (0, 0.9), "M2": (0, 2)}),
    "bitrophic": Workload(jaxid.load_model("bitrophic"), {"E_y": (1, 5), "M_x": (1, 3)}),
    "intraguild": Workload(jaxid.load_model("intraguild"), {"E": (0, 1), "C": (0, 1)}),
    "rossler": Workload(jaxid.load_model("rossler"), {"a": (0.05, 0.3), "c": (2, 10)}),
    "exp and sin": Workload(seasonal, {"K": (1, 5), "season": (0.05, 0.9)}),
    "hill exponent": Workload(jaxid.load_model("tritrophic"), {"v": (1, 10), "B2": (0, 0.9)}),
    "20-state web": Workload(food_web(), {"K": (0.5, 4), "m": (0.1, 0.5)}),
    "burster": Workload(burster, {"b": (2.5, 3.3), "I": (2, 4.5)}),
    "chain": Workload(chain, {"K": (0.7, 1.05), "y": (2.5, 3.2)}),
    "driven": Workload(driven, {"a": (0.1, 0.6), "w": (0.8, 1.4)}),
    "membrane": Workload(membrane, {"I": (0, 300), "g": (3, 6)}),
}
