"""What a reader of an .ode file should be told: how a line was taken, and where there is doubt."""

import warnings

from jaxid.errors import InputError
from jaxid.models.text.source import Source

READINGS = ("written", "xppaut")
_LISTED = 200


class Notes:
    """`choice` is one of `READINGS`, for the lines that have two."""

    def __init__(self, source: Source, choice: str | None = None) -> None:
        self.source, self.choice = source, choice
        self._notes: dict[tuple[int, str], str] = {}
        self._doubts: dict[int, str] = {}

    def add(self, at: int, message: str, kind: str = "") -> None:
        """Once for each line and kind, however often an array repeats the line."""
        self._notes.setdefault((self.source.text.rfind("\n", 0, at), kind or message), message)

    def as_written(self, at: int, what: str, written: str, xppaut: str) -> bool:
        """Record that XPPAUT differs from what is written, and tell whether the latter counts."""
        self._doubts.setdefault(at, f"{what} is {written} as written, and {xppaut} in XPPAUT")
        return self.choice == "written"

    def settle(self) -> None:
        if not self._doubts or self.choice is not None:
            return
        source, doubts = self.source, sorted(self._doubts.items())
        lines = "".join(f"  line {source.line(at)}: {doubt}\n" for at, doubt in doubts[:_LISTED])
        more = f"  and {len(doubts) - _LISTED} more\n" * (len(doubts) > _LISTED)
        raise InputError(
            f"{source.place(doubts[0][0])}: XPPAUT does not read these lines as they are written."
            f"\n{lines}{more}Choose for the whole file by naming it {source.path}:written or "
            f"{source.path}:xppaut."
        )

    def reading(self) -> dict[str, str]:
        return {"choice": self.choice} if self.choice else {}

    def announce(self) -> None:
        for (before, _), message in sorted(self._notes.items()):
            place = f"{self.source.path}, line {self.source.line(before + 1)}"
            warnings.warn(f"{place}: {message}", stacklevel=6)
