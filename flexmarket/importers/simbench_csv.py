"""A SimBench grid in its CSV format, a folder or a zip archive, as the tables of pandapower.

A bus's number counts the rows of Node.csv from 0, as in `simbench.csv2pp`. An auxiliary node, which
only joins a branch to a closed switch, is left out.
"""

import math
import tempfile
import zipfile
import zlib
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np

from agent_kit.inputs.problems import Problems, quoted
from agent_kit.inputs.table_file import MAX_TABLE_BYTES, TableFile, TopRow, read_table_file
from flexmarket.importers.import_log import ImportLog
from flexmarket.importers.panda_json import Element, PandaNet
from flexmarket.importers.year_profiles import YearProfiles
from protocol.errors import InputError, Problem

_PROFILES = ("LoadProfile", "RESProfile", "PowerPlantProfile", "StorageProfile")
_TABLES = (
    "Node", "Line", "LineType", "Transformer", "TransformerType", "Transformer3W", "Switch",
    "ExternalNet", "Load", "RES", "PowerPlant", "Storage", "Shunt", *_PROFILES,
)  # fmt: skip
_NONE = ("", "NULL", "NaN", "nan")


def is_simbench(path: Path) -> bool:
    if path.is_file() and zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            return any(PurePosixPath(name).name == "Node.csv" for name in archive.namelist())
    return (path / "Node.csv").is_file()


def read_simbench(log: ImportLog) -> tuple[PandaNet, YearProfiles | None]:
    with _unpacked(log) as folder:
        files = {name: _read(folder / f"{name}.csv") for name in _TABLES}
        rows = {
            name: [_Row(file, *row) for row in file.rows] if file else []
            for name, file in files.items()
            if name not in _PROFILES
        }
        used = {row.text("profile") for table in rows.values() for row in table}
        profiles = _profiles([file for name in _PROFILES if (file := files[name])], used)
        tables = _Converter(rows).tables()
    elements = {
        table: [Element(table, at, cells, log) for at, cells in enumerate(found) if cells]
        for table, found in tables.items()
    }
    return PandaNet({}, log, elements), profiles


@contextmanager
def _unpacked(log: ImportLog) -> Iterator[Path]:
    """Only files of the known names are taken from an archive, whatever their folder in it."""
    if log.path.is_dir():
        yield log.path
        return
    with tempfile.TemporaryDirectory() as name:
        try:
            with zipfile.ZipFile(log.path) as archive:
                for part in archive.infolist():
                    file = Path(name, PurePosixPath(part.filename).name)
                    if file.suffix != ".csv" or file.stem not in _TABLES:
                        continue
                    if file.exists() or part.file_size > MAX_TABLE_BYTES:
                        log.stop(
                            f"holds {file.name} twice, or too large; unpack it, and name a grid"
                        )
                    file.write_bytes(archive.read(part))
        except (zipfile.BadZipFile, RuntimeError, EOFError, zlib.error):
            log.stop("is a damaged zip archive, or has a password")
        try:
            yield Path(name)
        except InputError as error:
            moved = [replace(one, file=log.path / one.file.name) for one in error.problems]
            raise InputError(moved) from None


def _read(path: Path) -> TableFile | None:
    def find_header(rows: Iterator[TopRow]) -> TopRow | None:
        return next((row for row in rows if {"id", "time"} & set(map(str.lower, row.cells))), None)

    if not path.exists():
        return None
    problems = Problems()
    file = read_table_file(path, problems, find_header, "SimBench's columns, from id or time")
    problems.raise_any()
    return file


class _Row:
    def __init__(self, file: TableFile, line: int, cells: list[str]) -> None:
        self._path, self._line = file.path, line
        self._cells = dict(zip(map(str.lower, file.header), cells, strict=True))

    def fault(self, message: str, column: str) -> InputError:
        return InputError([Problem(self._path, message, self._line, column)])

    def text(self, column: str) -> str:
        cell = self._cells.get(column.lower(), "")
        return "" if cell in _NONE else cell

    def number(self, column: str, default: float | None = None) -> float:
        """The format has decimal points, and no mark for thousands."""
        if not self.text(column) and default is not None:
            return default
        try:
            return float(self.text(column))
        except ValueError:
            message = f"{quoted(self.text(column))} is not a number with a decimal point"
            raise self.fault(message, column) from None

    def find(self, column: str, known: Mapping[str, Any], file: str) -> Any:
        if self.text(column) not in known:
            raise self.fault(f"{file} has no {quoted(self.text(column))}", column)
        return known[self.text(column)]


def _profiles(files: list[TableFile], used: set[str]) -> YearProfiles | None:
    times, columns = [], {}
    for file in (file for file in files if file.rows and "time" in file.header):
        times = [cells[file.header.index("time")] for _, cells in file.rows]
        for at, name in enumerate(file.header):
            if name.removesuffix("_pload").removesuffix("_qload") in used:
                try:
                    columns[name] = np.array([cells[at] for _, cells in file.rows], dtype=float)
                except ValueError:
                    columns[name] = np.array([_Row(file, *row).number(name) for row in file.rows])
    return YearProfiles(times, columns) if columns else None


class _Converter:
    def __init__(self, rows: dict[str, list[_Row]]) -> None:
        self._rows = rows
        self._buses: dict[str, int] = {}
        for at, node in enumerate(rows["Node"]):
            if self._buses.setdefault(node.text("id"), at) != at:
                raise node.fault("is given twice", "id")
        ends = Counter(row.text(end) for row in rows["Switch"] for end in ("nodeA", "nodeB"))
        for switch in rows["Switch"]:
            for own, other in (("nodeA", "nodeB"), ("nodeB", "nodeA")):
                is_auxiliary = rows["Node"][self._bus(switch, own)].text("type") == "auxiliary"
                if is_auxiliary and ends[switch.text(own)] == 1 and switch.number("cond"):
                    self._buses[switch.text(own)] = self._bus(switch, other)
                    break

    def tables(self) -> dict[str, list[dict[str, Any]]]:
        rows = self._rows
        for row in rows["Transformer3W"]:
            raise row.fault("is not read from CSV; save the grid with pandapower.to_json", "id")
        lines, trafos = (
            {row.text("id"): row for row in rows[name]} for name in ("LineType", "TransformerType")
        )
        tables: dict[str, list[dict[str, Any]]] = {
            "bus": [
                self._node(row) if self._bus(row, "id") == at else {}
                for at, row in enumerate(rows["Node"])
            ],
            "line": [
                self._line(row, row.find("type", lines, "LineType.csv")) for row in rows["Line"]
            ],
            "trafo": [
                self._trafo(row, row.find("type", trafos, "TransformerType.csv"))
                for row in rows["Transformer"]
            ],
            "switch": [
                {"bus": self._bus(row, "nodeA"), "element": self._bus(row, "nodeB"), "et": "b"}
                | {"closed": row.number("cond")}
                for row in rows["Switch"]
            ],
            "load": [self._at_node(row, "Load") for row in rows["Load"]],
            "shunt": [
                self._at_node(row, "0")
                | {"vn_kv": row.number("vmR"), "step": row.number("Step", 1)}
                for row in rows["Shunt"]
            ],
            "storage": [
                self._at_node(row, "Stor")
                | {
                    "max_e_mwh": row.number("eStore"),
                    "soc_percent": 100 * row.number("chargeLevel", 0.5),
                }
                for row in rows["Storage"]
            ],
            "ext_grid": [],
            "gen": [],
            "sgen": [],
        }
        for name, ending in (("ExternalNet", "ExtNet"), ("PowerPlant", "PP"), ("RES", "RES")):
            for row in rows[name]:
                kinds = {"vavm": "ext_grid", "vmva": "ext_grid", "pvm": "gen", "pq": "sgen"}
                table = kinds.get(row.text("calc_type").lower())
                if table is None:
                    raise row.fault("must be vavm, pvm or pq", "calc_type")
                cells = self._at_node(row, ending, 0 if table == "ext_grid" else None)
                if table != "sgen":
                    node = rows["Node"][cells["bus"]]
                    cells |= {"vm_pu": node.number("vmSetp"), "va_degree": node.number("vaSetp", 0)}
                    cells["q_mvar"] = 0
                tables[table].append(cells)
        return tables

    def _bus(self, row: _Row, column: str) -> int:
        return int(row.find(column, self._buses, "Node.csv"))

    def _node(self, row: _Row) -> dict[str, Any]:
        return {
            "vn_kv": row.number("vmR"),
            "min_vm_pu": row.number("vmMin", math.nan),
            "max_vm_pu": row.number("vmMax", math.nan),
        }

    def _at_node(self, row: _Row, ending: str, default: float | None = None) -> dict[str, Any]:
        return {
            "bus": self._bus(row, "node"),
            "p_mw": row.number(f"p{ending}", default),
            "q_mvar": row.number(f"q{ending}", 0),
            "sn_mva": row.number("sR", 0),
            "type": row.text("type"),
            "profile": row.text("profile"),
        }

    def _line(self, row: _Row, kind: _Row) -> dict[str, Any]:
        return {
            "from_bus": self._bus(row, "nodeA"),
            "to_bus": self._bus(row, "nodeB"),
            "length_km": row.number("length"),
            "max_loading_percent": row.number("loadingMax", 100),
            "r_ohm_per_km": kind.number("r"),
            "x_ohm_per_km": kind.number("x"),
            "c_nf_per_km": 1e3 * kind.number("b") / (2 * math.pi * 50),
            "max_i_ka": kind.number("iMax") / 1e3,
        }

    def _trafo(self, row: _Row, kind: _Row) -> dict[str, Any]:
        if not (mva := kind.number("sR")) > 0:
            raise kind.fault("must be above 0", "sR")
        return {
            "hv_bus": self._bus(row, "nodeHV"),
            "lv_bus": self._bus(row, "nodeLV"),
            "tap_pos": row.number("tappos", math.nan),
            "max_loading_percent": row.number("loadingMax", 100),
            "sn_mva": mva,
            "vn_hv_kv": kind.number("vmHV"),
            "vn_lv_kv": kind.number("vmLV"),
            "shift_degree": kind.number("va0", 0),
            "vk_percent": kind.number("vmImp"),
            "vkr_percent": kind.number("pCu") / mva / 10,
            "pfe_kw": kind.number("pFe", 0),
            "i0_percent": kind.number("iNoLoad", 0),
            "tap_side": kind.text("tapside").lower(),
            "tap_step_percent": kind.number("dVm", 0),
            "tap_step_degree": kind.number("dVa", 0),
            "tap_neutral": kind.number("tapNeutr", 0),
        }
