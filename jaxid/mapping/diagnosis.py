"""What this installation can do, for `jaxid doctor`."""

import platform
from importlib.metadata import version
from typing import Any

import jax
import numpy as np

from jaxid._version import __version__
from jaxid.dynamics.kernel import HONOURS_BARRIERS, LANES
from jaxid.dynamics.system import Systems
from jaxid.dynamics.tracks import start_tracks
from jaxid.mapping.tiles import usable_cores
from jaxid.models.definition import model


def fast_path_active() -> bool:
    """Compile a small model, and see whether XLA made its whole loop one native function."""
    decay = model(state={"x": 1.0})(lambda t, s, p: {"x": -s.x})
    x, params = np.ones((1, 1)), np.zeros((0, 1))
    with np.errstate(all="ignore"):
        ((system, _, _),) = Systems(decay, ()).split(x, params)
        start_tracks(system, x, params, 1e-6, 1, False)
    code = system.kernel(False, 1, False).compiled[LANES].as_text()
    entry = code[code.index("\nENTRY") :]
    return "xla_cpu_small_call" in entry and " while(" not in entry


def diagnose() -> dict[str, Any]:
    fast, notes = fast_path_active(), []
    if not fast:
        notes.append("This JAX does not compile the solver loop whole, so sweeps will be slower.")
    if not HONOURS_BARRIERS:
        notes.append(
            "JAX 0.12 runs sweeps faster than this version. It needs Python 3.12 or newer."
        )
    libraries = {name: version(name) for name in ("jax", "jaxlib", "diffrax", "numpy", "xarray")}
    return {
        "versions": {"jaxid": __version__, "python": platform.python_version(), **libraries},
        "devices": [
            f"{device.platform}:{device.id} ({device.device_kind})" for device in jax.devices()
        ],
        "cores": usable_cores(),
        "fast_path": fast,
        "notes": notes,
    }
