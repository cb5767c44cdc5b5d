"""How long and how finely orbits are followed."""

from dataclasses import asdict, dataclass
from typing import Any

from jaxid.errors import InputError, finite_number, unknown_name
from jaxid.errors import check_count as check_count
from jaxid.models.definition import Model
from jaxid.models.tracing import trace

SOLVERS = ("auto", "tsit5", "kvaerno5")
DEFAULT_RTOL = 1e-6
# Default lengths count solver steps. The solver fits its step to the model's own time scales, so
# they hold whatever the unit of time. The figures are for DEFAULT_RTOL.
TRANSIENT_STEPS = 2**13
FIRST_RUN_STEPS = 2**16
EXTENSION = 4
DEFAULT_BUDGET = 2**18
# For an orbit that shows signs of a long transient.
LONG_BUDGET = 2**21
TIMED_BUDGET = 2**24
# A delay equation has endlessly many.
MOST_DELAYED_EXPONENTS = 16


@dataclass(frozen=True)
class Settings:
    transient: float | None = None
    duration: float | None = None
    rtol: float = DEFAULT_RTOL
    early_exit: bool = True
    exponents: int = 1
    max_steps: int | None = None
    solver: str = "auto"
    starts: int = 1
    seed: int = 0
    maxima: int = 0
    minima: int = 0
    saddles: bool = False

    def __post_init__(self) -> None:
        if self.transient is not None and finite_number("transient", self.transient) < 0:
            raise InputError(f"transient must be zero or more, not {self.transient!r}.")
        if self.duration is not None and finite_number("duration", self.duration) <= 0:
            raise InputError(f"duration must be above zero, not {self.duration!r}.")
        check_rtol(self.rtol)
        check_solver(self.solver)
        for name in ("early_exit", "saddles"):
            if (value := getattr(self, name)) not in (True, False):
                raise InputError(f"{name} must be true or false, not {value!r}.")
        check_count("exponents", self.exponents)
        check_count("starts", self.starts)
        check_count("seed", self.seed, least=0)
        check_count("maxima", self.maxima, least=0)
        check_count("minima", self.minima, least=0)
        if self.max_steps is not None:
            check_count("max_steps", self.max_steps)

    def check_for(self, model: Model) -> None:
        if self.exponents > len(model.state) and trace(model, list(model.params)).delays:
            if self.exponents > MOST_DELAYED_EXPONENTS:
                raise InputError(
                    f"exponents is {self.exponents}, but at most {MOST_DELAYED_EXPONENTS} are "
                    "found for a delay equation, or one for each state if that is more."
                )
        elif self.exponents > len(model.state):
            raise InputError(
                f"exponents is {self.exponents}, but {model.name} has only {len(model.state)} "
                "states, and one exponent for each."
            )
        if model.discrete:
            check_no_solver(model, self.solver, self.rtol != DEFAULT_RTOL)
            for name in ("transient", "duration"):
                if (value := getattr(self, name)) is not None and value != round(value):
                    raise InputError(
                        f"{model.name} is discrete, so {name} is a whole number of iterations, "
                        f"not {value!r}."
                    )
            if self.saddles:
                raise InputError(
                    f"{model.name} is discrete, and saddles are listed only for differential "
                    "equations, whose orbits slow down beside them. Use equilibria to find them."
                )

    def recorded(self) -> dict[str, Any]:
        """As a result lists them. A store that does not know some must still be recognised."""
        optional = ("minima", "saddles")
        return {k: value for k, value in asdict(self).items() if value or k not in optional}

    def steps(self, at_default_rtol: int) -> int:
        """The steps that cover the same time at this tolerance, for a fifth-order solver."""
        return round(at_default_rtol * (DEFAULT_RTOL / self.rtol) ** 0.2)

    @property
    def budget(self) -> int:
        timed = self.duration is not None or bool(self.transient)
        return self.max_steps or self.steps(TIMED_BUDGET if timed else DEFAULT_BUDGET)


def check_no_solver(model: Model, solver: str, own_rtol: bool) -> None:
    """Refuse the settings of a solver for a map."""
    if model.discrete and (solver != "auto" or own_rtol):
        raise InputError(
            f"{model.name} is discrete, so it is iterated exactly and has no solver. Leave out "
            f"{'rtol' if own_rtol else 'solver'}."
        )


def check_rtol(rtol: Any) -> None:
    if not 1e-13 <= finite_number("rtol", rtol) <= 1e-2:
        raise InputError(f"rtol must lie between 1e-13 and 1e-2, not {rtol!r}.")


def check_solver(solver: Any) -> None:
    if not isinstance(solver, str) or solver not in SOLVERS:
        raise unknown_name("solver", solver, SOLVERS)
