"""The numbers that a MATLAB data file assigns, read without running it.

This understands assignments of tables, arithmetic, a few functions and indexing by row and column.
Anything else raises `MatlabError`: a statement that is skipped could have changed the data.
"""

import re
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

_MAX_CELLS = 50_000_000
"""In all intermediate results together, which bounds both time and memory."""
_NUMBER = r"(?:\d+(?:\.(?![*/^]|\.\.)\d*)?|\.\d+)(?:[eE][+-]?\d+)?"
_TOKEN = re.compile(
    rf"""(?P<space>[ \t]+|\.\.\..*\n?|[%#].*)
    |(?P<number>{_NUMBER})
    |(?P<name>[A-Za-z]\w*(?:\.[A-Za-z]\w*)*)
    |(?P<text>(?<![\w)\]}}'.])'(?:[^'\n]|'')*'|"[^"\n]*")
    |(?P<sign>\.[*/^]|[\s\S])""",
    re.VERBOSE | re.ASCII,
)
_FUNCTIONS: dict[str, np.ufunc] = {
    "sqrt": np.sqrt, "abs": np.abs, "exp": np.exp, "log": np.log, "sin": np.sin, "cos": np.cos,
    "tan": np.tan, "asin": np.arcsin, "acos": np.arccos, "atan": np.arctan,
}  # fmt: skip
_OPERATORS: dict[str, np.ufunc] = {
    "+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power,
}  # fmt: skip
_CONSTANTS = {"pi": np.pi, "Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan}
_ENDS = (";", ",", "\n", "")


class MatlabError(Exception):
    def __init__(self, message: str, line: int) -> None:
        super().__init__(message)
        self.line = line


class _Token(NamedTuple):
    kind: str
    text: str
    line: int
    after_space: bool


def read_struct(text: str, indexes: Mapping[str, Mapping[str, int]]) -> dict[str, np.ndarray]:
    """The numeric fields of the struct that the file returns, each as a matrix.

    `indexes` gives what MATPOWER's `idx_bus` and its like return, in order.
    """
    reader = _Reader(text, indexes)
    try:
        with np.errstate(all="ignore"):
            prefix = reader.read_file() + "."
    except RecursionError:
        raise MatlabError("brackets are nested too deeply", reader.next.line) from None
    found = reader.values.items()
    return {name.removeprefix(prefix): value for name, value in found if name.startswith(prefix)}


def _tokens(text: str) -> Iterator[_Token]:
    lines, depth = text.split("\n"), 0
    for at, content in enumerate(lines):
        depth += content.strip() == "%{"
        if depth:
            lines[at] = "..."
            depth -= content.strip() == "%}"
    line, after_space = 1, False
    for match in _TOKEN.finditer("\n".join(lines)):
        if match.lastgroup != "space":
            yield _Token(match.lastgroup or "", match[0], line, after_space)
        after_space = match.lastgroup == "space"
        line += match[0].endswith("\n")
    while True:
        yield _Token("end", "", line, False)


class _Reader:
    def __init__(self, text: str, indexes: Mapping[str, Mapping[str, int]]) -> None:
        self.values = {name: np.array([[value]]) for name, value in _CONSTANTS.items()}
        self._indexes, self._lines, self._cells = indexes, text.split("\n"), 0
        self._stream = _tokens(text)
        self.next, self._second = next(self._stream), next(self._stream)

    def read_file(self) -> str:
        """Take in every statement, and return the name of the result."""
        self._skip_ends()
        result = "mpc"
        if self._accept("function"):
            bracket = self._accept("[")
            result = self._take().text
            if (bracket and not self._accept("]")) or not self._accept("="):
                raise self._fault("it must return one struct, as MATPOWER's format 2 does")
            while self.next.text not in ("\n", ";", ""):
                self._take()
        while self._skip_ends() and self.next.text != "return":
            if self._accept("end") or self._accept("endfunction"):
                if self._skip_ends():
                    raise self._fault()
                break
            self._statement(result)
            if self.next.text not in _ENDS:
                raise self._fault()
        return result

    def _statement(self, result: str) -> None:
        if self._accept("define_constants"):
            for index in self._indexes.values():
                self.values.update({name: np.array([[float(at)]]) for name, at in index.items()})
        elif self._accept("["):
            self._name_columns()
        elif self.next.kind != "name" or self.next.text == result:
            raise self._fault()
        elif self._second.text == "(":
            self._assign_part(self._take().text)
        else:
            name = self._take().text
            self._expect("=")
            if self.next.kind == "text" or self.next.text == "{":
                self._skip_labels()
                self.values.pop(name, None)
            else:
                self.values[name] = self._counted(self._sum(False)).copy()

    def _name_columns(self) -> None:
        names = []
        while self.next.kind == "name" or self.next.text == "~":
            names.append(self._take().text)
            self._accept(",")
        self._expect("]")
        self._expect("=")
        if self.next.text not in self._indexes:
            raise self._fault()
        for name, at in zip(names, self._indexes[self._take().text].values(), strict=False):
            self.values[name] = np.array([[float(at)]])

    def _skip_labels(self) -> None:
        if self._take().kind == "text":
            return
        while not self._accept("}"):
            if self.next.kind == "end":
                raise self._fault("a { is never closed")
            self._take()

    def _assign_part(self, name: str) -> None:
        table = self._known(name)
        part = self._part(table)
        self._expect("=")
        value = self._sum(False)
        if value.size != 1 and value.shape != (part[0].size, part[1].size):
            raise self._fault("the two sides differ in size")
        table[part] = value

    def _part(self, table: np.ndarray) -> tuple[np.ndarray, ...]:
        axes = []
        for size, opening in zip(table.shape, "(,", strict=True):
            self._expect(opening)
            wanted = np.arange(1, size + 1) if self._accept(":") else self._sum(False).ravel()
            if self._accept(":"):
                last = self._sum(False)
                if wanted.size != 1 or last.size != 1 or not 1 <= wanted[0] <= last[0, 0] <= size:
                    raise self._fault("a range lies outside its table")
                wanted = np.arange(wanted[0], last[0, 0] + 0.5)
            if not ((wanted >= 1) & (wanted <= size) & (wanted % 1 == 0)).all():
                raise self._fault("an index lies outside its table")
            axes.append(wanted.astype(int) - 1)
        self._expect(")")
        self._spend(axes[0].size * axes[1].size)
        return np.ix_(*axes)

    def _sum(self, in_table: bool) -> np.ndarray:
        value = self._product(in_table)
        while self.next.text in ("+", "-"):
            if in_table and self.next.after_space and not self._second.after_space:
                break  # [1 -2] is two cells, [1 - 2] is one
            value = self._combined(value, self._take().text, self._product(in_table))
        return value

    def _product(self, in_table: bool) -> np.ndarray:
        value = self._signed(self._power, in_table)
        while self.next.text in ("*", "/", ".*", "./"):
            value = self._combined(value, self._take().text, self._signed(self._power, in_table))
        return value

    def _signed(self, operand: Callable[[bool], np.ndarray], in_table: bool) -> np.ndarray:
        if self.next.text not in ("+", "-"):
            return operand(in_table)
        return (-1 if self._take().text == "-" else 1) * self._signed(operand, in_table)

    def _power(self, in_table: bool) -> np.ndarray:
        value = self._operand(in_table)
        while self.next.text in ("^", ".^"):
            value = self._combined(value, self._take().text, self._signed(self._operand, in_table))
        return value

    def _operand(self, in_table: bool) -> np.ndarray:
        if self.next.kind == "number":
            return np.array([[float(self._take().text)]])
        if self._accept("["):
            return self._table()
        if self._accept("("):
            value = self._sum(False)
            self._expect(")")
            return value
        if self.next.kind != "name":
            raise self._fault()
        name = self._take().text
        called = self.next.text == "(" and not (in_table and self.next.after_space)
        if called and name in _FUNCTIONS and name not in self.values:
            return _FUNCTIONS[name](self._counted(self._operand(False)))
        value = self._known(name)
        return value[self._part(value)] if called else value

    def _table(self) -> np.ndarray:
        rows: list[list[float]] = []
        row: list[float] = []
        while True:
            if self.next.text not in (";", "\n", "]"):
                cell = self._sum(True)
                if cell.size != 1 or not (self.next.after_space or self.next.text in ";,\n]"):
                    raise self._fault()
                row.append(float(cell[0, 0]))
                self._accept(",")
                continue
            if row and rows and len(row) != len(rows[0]):
                raise self._fault(f"this row has {len(row)} cells, the first has {len(rows[0])}")
            if row:
                rows.append(row)
                row = []
            if self._take().text == "]":
                return np.array(rows) if rows else np.empty((0, 0))

    def _combined(self, left: np.ndarray, sign: str, right: np.ndarray) -> np.ndarray:
        one, other = left.size == 1, right.size == 1
        by_cell = {"*": one or other, "/": other, "^": one and other}
        if not by_cell.get(sign, one or other or left.shape == right.shape):
            raise self._fault("matrix algebra is not read")
        return self._counted(_OPERATORS[sign[-1]](left, right))

    def _known(self, name: str) -> np.ndarray:
        if name not in self.values:
            raise self._fault(f"{name} is neither a number set above nor a function that is read")
        return self.values[name]

    def _counted(self, value: np.ndarray) -> np.ndarray:
        self._spend(value.size)
        return value

    def _spend(self, cells: int) -> None:
        self._cells += cells
        if self._cells > _MAX_CELLS:
            raise self._fault(f"the file computes more than {_MAX_CELLS:,} numbers")

    def _take(self) -> _Token:
        token, self.next, self._second = self.next, self._second, next(self._stream)
        return token

    def _accept(self, text: str) -> bool:
        return self.next.text == text and bool(self._take())

    def _expect(self, text: str) -> None:
        if not self._accept(text):
            raise self._fault()

    def _skip_ends(self) -> bool:
        """Go to the next statement; False if there is none."""
        while self.next.text in _ENDS and self.next.kind != "end":
            self._take()
        return self.next.kind != "end"

    def _fault(self, reason: str = "only tables and plain arithmetic are read") -> MatlabError:
        if self.next.kind == "end" and reason.startswith("only"):
            reason = "the file ends in the middle of a statement"
        shown = " ".join(self._lines[self.next.line - 1].split())[:70]
        return MatlabError(f"cannot read {shown!r}: {reason}", self.next.line)
