"""The two errors that the package raises, and the phrases that messages are made of."""

from collections.abc import Iterable
from dataclasses import dataclass
from difflib import get_close_matches


@dataclass(frozen=True)
class Fault:
    """One thing wrong with an input: its cause, and as much of its place as is known."""

    cause: str
    name: str | None = None
    file: str | None = None
    line: int | None = None
    index: tuple[str, ...] = ()

    def __str__(self) -> str:
        place = f"{self.file}:{self.line}" if self.file and self.line else self.file
        subject = f"{self.name}[{','.join(self.index)}]" if self.index else self.name
        return ": ".join(part for part in (place, subject, self.cause) if part)


class InputError(ValueError):
    """Bad input, as a `ValueError`. `faults` holds everything that was found wrong with it.

    Each fault has a `cause` and, where they are known, a `file`, a `line` and a `name`.
    """

    def __init__(self, *faults: Fault | str) -> None:
        super().__init__(*faults)
        self.faults = tuple(Fault(fault) if isinstance(fault, str) else fault for fault in faults)

    def __str__(self) -> str:
        return "\n".join(map(str, self.faults))


class SolverError(RuntimeError):
    """A solver is missing (`unavailable`) or cannot take the model (`unsupported`)."""

    def __init__(self, status: str, message: str) -> None:
        super().__init__(status, message)
        self.status = status

    def __str__(self) -> str:
        return str(self.args[1])


def suggestion(word: str, known: Iterable[str]) -> str:
    """The end of a message that offers the known name nearest to `word`, if one is near."""
    spellings = {name.lower(): name for name in known}
    nearest = get_close_matches(word.lower(), spellings, n=1)
    return f"; did you mean {spellings[nearest[0]]}?" if nearest else ""


def extra(name: str) -> str:
    """Say how to install one of the package's extras."""
    return f'in a clone of pyomo-ev, run pip install ".[{name}]"'


def count(amount: int, noun: str) -> str:
    """Return a number with its noun, as in "1 car" and "1,200 cars"."""
    return f"{amount:,} {noun}{'' if amount == 1 else 's'}"


def listing(items: Iterable[object], most: int = 8) -> str:
    """A list for a message, cut where it would get too long to read."""
    words = [str(item) for item in items]
    rest = f" and {len(words) - most:,} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest
