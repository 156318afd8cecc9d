"""A MATPOWER case file (format 2) as a power network."""

import math

import numpy as np

from flexmarket.importers.import_log import ImportLog
from flexmarket.importers.matlab_data import MatlabError, read_struct
from flexmarket.importers.power_draft import DraftBus, PowerDraft, PowerFile
from protocol.errors import InputError, Problem


def _numbered(names: str, first: int = 1) -> dict[str, int]:
    return {name: number for number, name in enumerate(names.split(), first)}


_BUS = _numbered("BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN")
_GEN = _numbered("GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS")
_BRANCH = _numbered("F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS")
_INDEXES = {
    "idx_bus": _numbered("PQ PV REF NONE") | _BUS | _numbered("LAM_P LAM_Q MU_VMAX MU_VMIN", 14),
    "idx_gen": _GEN
    | _numbered("PMAX PMIN", 9)
    | _numbered("MU_PMAX MU_PMIN MU_QMAX MU_QMIN", 22)
    | _numbered("PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF", 11),
    "idx_brch": _BRANCH
    | _numbered("PF QF PT QT MU_SF MU_ST", 14)
    | _numbered("ANGMIN ANGMAX", 12)
    | _numbered("MU_ANGMIN MU_ANGMAX", 20),
}
_PV, _SLACK, _ISOLATED = 2, 3, 4
_UNSTATED_KV = 10.0

_Row = dict[str, float]


def read_matpower(text: str, log: ImportLog) -> PowerFile:
    try:
        case = read_struct(text, _INDEXES)
    except MatlabError as error:
        raise InputError([Problem(log.path, str(error), error.line)]) from None
    for name in ("baseMVA", "bus", "gen", "branch"):
        if name not in case:
            log.stop(f"is not a MATPOWER case: it sets no mpc.{name}")
    if case["baseMVA"].size != 1 or not 0 < case["baseMVA"][0, 0] < math.inf:
        log.stop("mpc.baseMVA must be one positive number")
    for number, line in enumerate(case.get("dcline", ()), 1):
        if len(line) < 3 or line[2]:
            log.refuse("a DC line cannot be represented", f"mpc.dcline row {number}")
    for name in sorted(case.keys() - {"baseMVA", "bus", "gen", "branch", "dcline"}):
        if name in ("gencost", "areas") or name.startswith(("reserves.", "if.")):
            log.note("Left out: data for an optimal power flow", f"mpc.{name}")
        elif name.endswith(("3p", "dc")) and case[name].size:
            log.refuse("three-phase and DC elements cannot be represented", f"mpc.{name}")
        else:
            log.note("Left out: not part of the power flow format", f"mpc.{name}")

    draft = PowerDraft(log)
    buses = _add_buses(_rows(case, "bus", _BUS, log), draft)
    _add_generators(_rows(case, "gen", _GEN, log), buses, draft)
    for number, row in enumerate(_rows(case, "branch", _BRANCH, log), 1):
        _add_branch(f"mpc.branch row {number}", row, float(case["baseMVA"][0, 0]), buses, draft)
    spread = abs(case["branch"][:, 11:13])
    if ((spread > 0) & (spread < 360)).any():
        log.note("Left out: limits on the angle across a branch")
    return draft.finish()


def _rows(
    case: dict[str, np.ndarray], name: str, columns: dict[str, int], log: ImportLog
) -> list[_Row]:
    table = case[name]
    if table.size and table.shape[1] < len(columns):
        log.stop(f"mpc.{name} has {table.shape[1]} columns and needs {len(columns)}")
    rows = [dict(zip(columns, cells, strict=False)) for cells in table.tolist()]
    unused = ("QMAX", "QMIN", "MBASE", "RATE_B", "RATE_C", "ZONE", "BUS_AREA", "VMAX", "VMIN")
    for number, row in enumerate(rows, 1):
        for column, value in row.items():
            unlimited = column == "RATE_A" and value == math.inf
            if not (math.isfinite(value) or column in unused or unlimited):
                log.refuse(f"{column} is {value}", f"mpc.{name} row {number}")
    log.raise_refusals()
    return rows


def _add_buses(rows: list[_Row], draft: PowerDraft) -> dict[float, _Row]:
    buses: dict[float, _Row] = {}
    for at, row in enumerate(rows, 1):
        number = int(row["BUS_I"])
        if number != row["BUS_I"] or number in buses:
            draft.log.stop(f"bus {row['BUS_I']:g} is repeated or not whole", f"mpc.bus row {at}")
        buses[number] = row
        if row["BUS_TYPE"] not in (1, _PV, _SLACK, _ISOLATED):
            draft.log.refuse("BUS_TYPE must be 1, 2, 3 or 4", f"bus {number}")
        if row["BUS_TYPE"] == _ISOLATED:
            draft.log.note("Left out: marked as isolated", f"bus {number}")
            continue
        if row["BASE_KV"] == 0:
            draft.log.note(f"Assumed: {_UNSTATED_KV:g} kV where BASE_KV is 0", f"bus {number}")
        draft.buses[number] = DraftBus(
            row["BASE_KV"] or _UNSTATED_KV,
            row["VMIN"],
            row["VMAX"],
            shunt_kva=1e3 * complex(row["GS"], -row["BS"]),
        )
        draft.add_load(number, 1e3 * complex(row["PD"], row["QD"]))
    return buses


def _add_generators(rows: list[_Row], buses: dict[float, _Row], draft: PowerDraft) -> None:
    for at, row in enumerate(rows, 1):
        bus, number = buses.get(row["GEN_BUS"]), int(row["GEN_BUS"])
        if bus is None:
            draft.log.refuse(f"mpc.bus has no bus {row['GEN_BUS']:g}", f"mpc.gen row {at}")
        elif row["GEN_STATUS"] <= 0 or bus["BUS_TYPE"] == _ISOLATED:
            draft.log.note("Left out: out of service", f"mpc.gen row {at}")
        elif bus["BUS_TYPE"] == _SLACK:
            draft.add_infeed(number, row["VG"], bus["VA"])
        elif bus["BUS_TYPE"] == _PV:
            has_limits = math.isfinite(row["QMAX"]) or math.isfinite(row["QMIN"])
            draft.hold_voltage(f"gen {at}", number, row["VG"], has_limits)
            draft.add_generator(f"gen {at}", number, 1e3 * row["PG"])
        else:
            draft.add_generator(f"gen {at}", number, 1e3 * complex(row["PG"], row["QG"]))


def _add_branch(
    element: str, row: _Row, base_mva: float, buses: dict[float, _Row], draft: PowerDraft
) -> None:
    for column in ("F_BUS", "T_BUS"):
        if row[column] not in buses:
            draft.log.refuse(f"mpc.bus has no bus {row[column]:g}", element)
    if row["F_BUS"] not in draft.buses or row["T_BUS"] not in draft.buses:
        return
    ends = int(row["F_BUS"]), int(row["T_BUS"])
    base_ohm = draft.buses[ends[1]].kv ** 2 / base_mva
    draft.add_branch(
        element,
        ends,
        complex(row["BR_R"], row["BR_X"]) * base_ohm,
        1j * row["BR_B"] / base_ohm,
        tap_ratio=row["TAP"] or 1.0,
        shift_deg=row["SHIFT"],
        rating_kva=None if row["RATE_A"] in (0, math.inf) else 1e3 * row["RATE_A"],
        in_service=row["BR_STATUS"] != 0,
    )
