"""Noise whose amplitude is zero, which is no noise."""

from collections.abc import Iterable

from jaxid.models.text.tape import Step, needed
from jaxid.models.xppaut.features import unsupported
from jaxid.models.xppaut.lowering import OdeLowering

_SHOWN = 6


def silence(lowering: OdeLowering, results: Iterable[int]) -> set[str]:
    """Refuse noise that reaches `results`. Give the parameters that keep the rest of it out.

    They become the number 0, so that no other value of theirs can be passed over.
    """
    steps, held = lowering.steps, set[str]()
    zero: dict[int, frozenset[str]] = {}  # the steps that vanish, and the parameters they owe it to
    noisy: dict[int, int] = {}  # the steps that hold noise, and its source
    for index in needed(steps, results := list(results)):
        op, args, _ = steps[index]
        if (causes := _vanishes(lowering, steps[index], zero)) is not None:
            zero[index] = causes
        source = index if op == "noise" else next((noisy[a] for a in args if a in noisy), None)
        if source is not None and causes is not None:
            held |= causes
            names = ", ".join(sorted(causes))
            fixed = f" So {names} is fixed at 0, and is not a parameter." * bool(causes)
            lowering.notes.add(steps[source].detail, f"This noise has an amplitude of 0.{fixed}")
            steps[index] = Step("number", (), 0.0)
        elif source is not None:
            noisy[index] = source
    for index in results:
        if index in noisy:
            raise lowering.source.error(steps[noisy[index]].detail, _advice(lowering, noisy))
    for name in held:
        lowering.fix(name, 0.0)
    return held


def note_noisy(lowering: OdeLowering, outputs: Iterable[tuple[int, int]]) -> None:
    """Of outputs, each a place and a step, note those that hold noise which no state feels."""
    noisy: list[bool] = []
    for op, args, _ in lowering.steps:
        noisy.append(op == "noise" or any(noisy[arg] for arg in args))
    for at, index in outputs:
        if noisy[index]:
            lowering.notes.add(at, "This quantity is observed without its noise.")


def _vanishes(
    lowering: OdeLowering, step: Step, zero: dict[int, frozenset[str]]
) -> frozenset[str] | None:
    op, args, detail = step
    if op == "number":
        return frozenset() if detail == 0 else None
    if op == "parameter":
        return frozenset([detail]) if lowering.params[detail] == 0 else None
    if op == "*":
        return min((zero[arg] for arg in args if arg in zero), key=len, default=None)
    if op in ("+", "-") and all(arg in zero for arg in args):
        return zero[args[0]] | zero[args[1]]
    if op in ("/", "sqrt", "neg", "abs") or (op == "^" and (lowering.constant(args[1]) or 0) > 0):
        return zero.get(args[0])
    return None


def _advice(lowering: OdeLowering, noisy: dict[int, int]) -> str:
    steps = lowering.steps
    factors = [arg for i in noisy if steps[i].op == "*" for arg in steps[i].args]
    used = needed(steps, [factor for factor in factors if factor not in noisy])
    names = [steps[i].detail for i in used if steps[i].op == "parameter"]
    hint = f" The parameters in front of it are: {', '.join(names)}." * (0 < len(names) <= _SHOWN)
    return (
        f"{unsupported('noise')} To run the deterministic part, make the amplitude of the noise "
        f"0 in the file, or multiply the noise by 0.{hint}"
    )
