"""Parse Pyomo's `set` and `param` commands, in all their forms, into columns of tokens."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from pyomo_ev.errors import Fault, InputError, suggestion
from pyomo_ev.instance.syntax import PUNCTUATION, Statement


@dataclass(frozen=True)
class Column:
    """Tokens, and where each stands in its statement."""

    tokens: list[str]
    positions: Sequence[int]


@dataclass(frozen=True)
class Entries:
    """Entries of one parameter, or members of one set: a column for each index, and the values."""

    name: str
    statement: Statement | None
    keys: list[Column]
    values: Column
    is_default: bool = False

    def fault(self, cause: str, column: Column | None = None, row: int = 0) -> Fault:
        if self.statement is None:
            return Fault(cause, self.name)
        position = column.positions[row] if column and column.positions else 0
        return self.statement.fault(position, self.name, cause)


@dataclass
class StatementParser:
    """Parses one statement. It raises InputError where it cannot go on, and collects the rest."""

    statement: Statement
    dimensions: Mapping[str, int]  # of the parameters that may be given
    sets: Mapping[str, int]
    faults: list[Fault]
    names: list[str] = field(default_factory=list)  # what the statement is about, as far as read
    at: int = 1

    def __post_init__(self) -> None:
        self.tokens = self.statement.tokens

    def parse(self) -> Iterator[Entries]:
        command = self.tokens[0]
        if command == "set":
            return self._set()
        if command == "param":
            return self._table() if self._peek() in (":", "default") else self._parameter()
        if command in ("table", "load", "store", "namespace"):
            cause = f"the {command} command is not supported: give the data with set and param"
        else:
            hint = suggestion(command, ["set", "param", "include"])
            cause = f"expected a set or param command, not {command[:40]!r}{hint}"
        raise self._error(cause, 0)

    def _set(self) -> Iterator[Entries]:
        name = self._name(self.sets)
        self._expect(":=")
        members = [n for n in range(self.at, len(self.tokens)) if self.tokens[n] not in "(,)"]
        if self.sets[name] == 1:
            self._run()
            self._expect_end()
        if len(members) % self.sets[name]:
            raise self._error(f"its members must have {self.sets[name]} labels each")
        *keys, last = (self._column(members[n :: self.sets[name]]) for n in range(self.sets[name]))
        yield Entries(name, self.statement, keys, last)

    def _parameter(self) -> Iterator[Entries]:
        """`param name [default v]`, then any mix of lists, slices and matrices."""
        name = self._name(self.dimensions)
        default = self._default()
        if default:
            yield Entries(name, self.statement, [], default, is_default=True)
        elif self._peek() not in (":=", ":", "(tr)", "["):
            self._expect(":=")
        template: list[int | None] = [None] * self.dimensions[name]
        while token := self._peek():
            if token == ":=":
                self.at += 1
                if not template and not default and not self._peek():
                    raise self._error("has no value")
            elif token in ("[", "("):
                template = self._slice(len(template))
            elif token in (":", "(tr)") and template:
                yield self._matrix(name, template)
            elif token in PUNCTUATION:
                raise self._unexpected()
            else:
                *keys, values = self._rows(template.count(None) + 1, single=None not in template)
                yield Entries(name, self.statement, self._fill(template, keys, values), values)

    def _table(self) -> Iterator[Entries]:
        """`param : [SET :] name name ... :=`, then a row for each index."""
        default = self._default()
        self._expect(":")
        defined = None
        if self.tokens[self.at + 1 : self.at + 2] == [":"]:
            defined = self._name(self.sets)
            self.at += 1
        header = self._run()
        names = [self.tokens[n] for n in header]
        known = [name for name in names if name in self.dimensions]
        self.names += known
        for position, name in zip(header, names, strict=True):
            if name not in known:
                self.faults += self._unknown(position, self.dimensions).faults
        self._expect(":=")
        if not known:
            raise InputError() if names else self._error("the table names no parameter")
        dimensions = {self.dimensions[name] for name in known}
        if len(dimensions) > 1 or dimensions == {0}:
            raise self._error("the parameters of one table must have the same indices", header[0])
        columns = self._rows(min(dimensions) + len(names))
        self._expect_end()
        keys, values = columns[: -len(names)], columns[-len(names) :]
        if defined:
            yield Entries(defined, self.statement, keys[:-1], keys[-1])
        for name, column in zip(names, values, strict=True):
            if name in known:
                yield Entries(name, self.statement, keys, column)
                if default:
                    yield Entries(name, self.statement, [], default, is_default=True)

    def _matrix(self, name: str, template: list[int | None]) -> Entries:
        transposed = self._peek() == "(tr)"
        self.at += transposed
        self.at += self._peek() == ":"
        header, free = self._run(), template.count(None)
        self._expect(":=")
        if free < 2 or not header:
            raise self._error("a matrix needs column labels, and two free indices", header.start)
        columns = self._rows(free - 1 + len(header))
        labels, cells = columns[: free - 1], columns[free - 1 :]
        rows = len(cells[0].tokens)
        down = [Column(c.tokens * len(header), list(c.positions) * len(header)) for c in labels]
        across = self._column([n for n in header for _ in range(rows)])
        values = self._column([n for column in cells for n in column.positions])
        keys = [across, *down] if transposed else [*down, across]
        return Entries(name, self.statement, self._fill(template, keys, values), values)

    def _slice(self, dimension: int) -> list[int | None]:
        """`[1,*,*]`, as the position of each fixed label and None for each star."""
        start, closing = self.at, "]" if self._peek() == "[" else ")"
        try:
            end = self.tokens.index(closing, start)
        except ValueError:
            raise self._error(f"{self._peek()} is never closed") from None
        items = [n for n in range(start + 1, end) if self.tokens[n] != ","]
        if len(items) != dimension:
            raise self._error(f"has {dimension} indices, but this slice has {len(items)}")
        self.at = end + 1
        return [None if self.tokens[n] == "*" else n for n in items]

    def _fill(self, template: list[int | None], free: list[Column], values: Column) -> list[Column]:
        rest = iter(free)
        return [
            next(rest) if n is None else self._column([n] * len(values.tokens)) for n in template
        ]

    def _rows(self, width: int, single: bool = False) -> list[Column]:
        """The next run of plain tokens, as `width` columns."""
        run = self._run()
        if self._peek() in (",", "=", "*", "]", ")", "{", "}"):
            raise self._unexpected()
        if single and len(run) > 1:
            raise self._error(f"takes one value, but {self.tokens[run[1]]} follows it", run[1])
        if len(run) % width:
            raise self._ragged(run, width)
        return [
            Column(self.tokens[run.start + n : run.stop : width], run[n::width])
            for n in range(width)
        ]

    def _ragged(self, run: range, width: int) -> InputError:
        """Blame the lines that do not hold whole rows, if the data is laid out in lines at all."""
        lines = self.statement.lines
        counts = Counter(lines[run.start : run.stop])
        odd = [line for line, count in counts.items() if count % width]
        if len(odd) > max(2, len(counts) // 2):
            cause = f"has {len(run)} items, which do not make whole rows of {width}"
            return self._error(cause, run[-1])
        causes = (
            self.statement.fault(
                lines.index(line),
                ", ".join(self.names),
                f"a row needs {width} items, labels included, but this line has {counts[line]}",
            )
            for line in odd[:10]
        )
        return InputError(*causes)

    def _run(self) -> range:
        run = range(self.at, self.statement.next_mark(self.at))
        self.at = run.stop
        return run

    def _column(self, positions: list[int]) -> Column:
        return Column([self.tokens[n] for n in positions], positions)

    def _default(self) -> Column | None:
        if self._peek() != "default":
            return None
        self.at += 1
        if self.statement.next_mark(self.at) == self.at:
            raise self._error("default needs a value")
        self.at += 1
        return self._column([self.at - 1])

    def _name(self, known: Mapping[str, int]) -> str:
        if self._peek() not in known:
            raise self._unknown(self.at, known)
        self.names.append(self._peek())
        self.at += 1
        return self.names[-1]

    def _unknown(self, position: int, known: Mapping[str, int]) -> InputError:
        if position >= len(self.tokens):
            return self._error("a name is missing")
        name = self.tokens[position]
        kind, other = ("set", "param") if known is self.sets else ("parameter", "set")
        if name in self.sets or name in self.dimensions:
            cause, meant = f"is not a {kind}: give it with the {other} command", name
        else:
            hint = suggestion(name, known)
            cause, meant = f"is not a known {kind}{hint}", hint.rstrip("?").rpartition(" ")[2]
        self.names += [meant] if meant else []
        return InputError(self.statement.fault(position, name[:60], cause))

    def _peek(self) -> str:
        return self.tokens[self.at] if self.at < len(self.tokens) else ""

    def _expect(self, token: str) -> None:
        if self._peek() == ",":
            raise self._unexpected()
        if self._peek() != token:
            raise self._error(f"expected {token} before {self._peek() or 'the semicolon'}")
        self.at += 1

    def _expect_end(self) -> None:
        if self._peek():
            raise self._unexpected()

    def _unexpected(self) -> InputError:
        before, token, after = [*self.tokens[self.at - 1 : self.at + 2], ""][:3]
        if token != ",":
            return self._error(f"unexpected {token}: a label that holds it needs quotes")
        if (
            before[-1].isdigit()
            and f"{before},{after}" in self.statement.text
            and after[:1].isdigit()
        ):
            return self._error(
                f"{before},{after} holds a comma: write decimals with a point, thousands without "
                "a separator, and spaces between items"
            )
        return self._error("unexpected comma: separate items with spaces")

    def _error(self, cause: str, position: int | None = None) -> InputError:
        position = self.at if position is None else position
        return InputError(self.statement.fault(position, ", ".join(self.names) or None, cause))
