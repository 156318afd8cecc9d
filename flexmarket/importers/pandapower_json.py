"""A pandapower network as a power network, with the models of pandapower's `runpp` defaults."""

import cmath
import math
from dataclasses import dataclass

from flexmarket.importers import pandapower_plants
from flexmarket.importers.panda_json import Element, PandaNet
from flexmarket.importers.power_draft import DraftBus, PowerDraft, PowerFile
from flexmarket.importers.year_profiles import YearProfiles

_AT_A_BUS = ("ext_grid", "shunt", "ward", *pandapower_plants.TABLES)
_BETWEEN_BUSES = ("line", "trafo", "trafo3w", "impedance", "switch")
_SWITCHED = {"l": "line", "t": "trafo", "t3": "trafo3w"}
_UNRATED_KA = 9999
"""A rating from here up is a placeholder for none."""
_SWITCH_R_OVER_X = 2
"""pandapower's default for a switch with an impedance."""


@dataclass
class _Winding:
    """A two-winding transformer, or one leg of a three-winding one."""

    ends: tuple[int, int]
    kv: dict[str, float]
    rated_mva: float
    impedance_pu: complex
    shift_deg: float
    magnetising_mva: complex = 0


def read_pandapower(net: PandaNet, profiles: YearProfiles | None) -> PowerFile:
    return _Reader(net, profiles).read()


class _Reader:
    def __init__(self, net: PandaNet, profiles: YearProfiles | None) -> None:
        self.net, self.log, self.draft = net, net.log, PowerDraft(net.log)
        self.profiles, self.plants = profiles, pandapower_plants.Plants(self.draft, profiles)
        self.kv = {bus.index: bus.positive("vn_kv") for bus in net.table("bus")}
        self.open_ends: set[tuple[str, int, int]] = set()

    def read(self) -> PowerFile:
        net, draft = self.net, self.draft
        net.refuse_others(("bus", *_AT_A_BUS, *_BETWEEN_BUSES), "bus")
        for bus in net.table("bus"):
            if bus.in_service:
                limits = bus.number("min_vm_pu", math.nan), bus.number("max_vm_pu", math.nan)
                draft.buses[bus.index] = DraftBus(self.kv[bus.index], *limits)
            else:
                self.log.note("Left out: out of service", str(bus))
        for table in _AT_A_BUS:
            for element in net.table(table):
                number = element.reference("bus", self.kv)
                if element.in_service and number in draft.buses:
                    self._add_at_bus(element, number)
                else:
                    self.log.note("Left out: out of service", str(element))
        for table, add in (
            ("switch", self._add_switch),
            ("line", self._add_line),
            ("trafo", self._add_transformer),
            ("trafo3w", self._add_three_windings),
            ("impedance", self._add_impedance),
        ):
            for element in net.table(table):
                add(element)
        if self.profiles and self.plants.used:
            self.profiles.check(self.plants.used, self.log)
        if net.value("user_pf_options", None):
            self.log.note("Left out: the file's power flow options")
        return draft.finish(self.profiles if self.plants.used else None)

    def _add_at_bus(self, element: Element, number: int) -> None:
        bus, table, cell = self.draft.buses[number], element.table, element.number
        if table == "ext_grid" or (table == "gen" and element.flag("slack")):
            self.draft.add_infeed(number, cell("vm_pu"), cell("va_degree", 0))
        elif table == "shunt":
            self._refuse_characteristic(element, "step_dependency_table")
            steps = cell("step", 1) * (bus.kv / element.positive("vn_kv", bus.kv)) ** 2
            bus.shunt_kva += 1e3 * steps * complex(cell("p_mw", 0), cell("q_mvar"))
        elif table == "ward":
            self.draft.add_load(number, 1e3 * complex(cell("ps_mw"), cell("qs_mvar")))
            bus.shunt_kva += 1e3 * complex(cell("pz_mw"), cell("qz_mvar"))
        else:
            self.plants.add(element, number)

    def _add_switch(self, switch: Element) -> None:
        bus, kind = switch.reference("bus", self.kv), str(switch.cells.get("et"))
        closed = switch.flag("closed", True)
        if switch.number("in_ka", 0):
            self.log.note("Left out: the rating of a switch (in_ka)", str(switch))
        if kind in _SWITCHED:
            if not closed:
                self.open_ends.add((_SWITCHED[kind], int(switch.number("element")), bus))
            return
        if kind != "b":
            self.log.stop(f"et is {kind!r:.20}, not b, l, t or t3", str(switch))
        ends = bus, switch.reference("element", self.kv)
        if ends[0] != ends[1] and all(end in self.draft.buses for end in ends):
            ohm = cmath.rect(switch.number("z_ohm", 0), math.atan2(1, _SWITCH_R_OVER_X))
            self.draft.add_branch(str(switch), ends, ohm, in_service=closed)

    def _add_line(self, line: Element) -> None:
        ends, cell = self._ends(line, "from_bus", "to_bus"), line.number
        if self.kv[ends[0]] != self.kv[ends[1]]:
            self.log.note("Taken at the voltage of its from_bus: its ends differ", str(line))
        level = (self.kv[ends[1]] / self.kv[ends[0]]) ** 2
        km, parallel = cell("length_km"), line.positive("parallel", 1)
        ohm = complex(cell("r_ohm_per_km"), cell("x_ohm_per_km")) * km / parallel
        charging = 2e-9 * math.pi * self.net.value("f_hz", 50) * cell("c_nf_per_km", 0)
        siemens = complex(1e-6 * cell("g_us_per_km", 0), charging) * km * parallel
        rating_kva = None
        if 0 < cell("max_i_ka", 0) < _UNRATED_KA:
            rating_kva = 1e3 * math.sqrt(3) * self.kv[ends[0]] * cell("max_i_ka") * _usable(line)
            self.log.note("Assumed: a line's rating in kVA is its rated current at nominal voltage")
        self._add_branch(line, ends, ohm * level, siemens / level, rating_kva)

    def _add_impedance(self, element: Element) -> None:
        ends, cell = self._ends(element, "from_bus", "to_bus"), element.number
        series = [complex(cell(f"r{way}_pu"), cell(f"x{way}_pu")) for way in ("ft", "tf")]
        shunt = [complex(cell(f"g{end}_pu", 0), cell(f"b{end}_pu", 0)) for end in "ft"]
        if element.in_service and (series[0] != series[1] or shunt[0] != shunt[1]):
            self.log.refuse("an asymmetric impedance cannot be represented", str(element))
        base_ohm = self.kv[ends[1]] ** 2 / element.positive("sn_mva")
        self._add_branch(element, ends, series[0] * base_ohm, 2 * shunt[0] / base_ohm, None)

    def _add_transformer(self, trafo: Element) -> None:
        for column in ("leakage_resistance_ratio_hv", "leakage_reactance_ratio_hv"):
            if trafo.number(column, 0.5) != 0.5:
                self.log.note("Assumed: leakage is split evenly between the windings", str(trafo))
        winding = _Winding(
            self._ends(trafo, "hv_bus", "lv_bus"),
            {side: trafo.positive(f"vn_{side}_kv") for side in ("hv", "lv")},
            trafo.positive("sn_mva"),
            _short_circuit_pu(trafo, ""),
            trafo.number("shift_degree", 0),
            _magnetising_mva(trafo, trafo.positive("sn_mva")),
        )
        for tap in ("tap", "tap2"):
            if (side := trafo.cells.get(f"{tap}_side")) in ("hv", "lv"):
                _turn_tap(trafo, tap, winding, side)
        self._add_winding(trafo, winding)

    def _add_three_windings(self, trafo: Element) -> None:
        """Three two-winding transformers that meet at a new bus."""
        if not trafo.in_service:
            self.log.note("Left out: out of service", str(trafo))
            return
        sides, star = ("hv", "mv", "lv"), max(self.kv) + 1
        bus = {side: trafo.reference(f"{side}_bus", self.kv) for side in sides}
        mva = {side: trafo.positive(f"sn_{side}_mva") for side in sides}
        self.kv[star] = self.kv[bus["hv"]]
        self.draft.buses[star] = DraftBus(self.kv[star], 0.5, 1.5)
        self.log.note("Added as a transformer's star point", f"bus {star} for {trafo}")
        # vk_hv is measured between hv and mv, vk_mv between mv and lv, vk_lv between lv and hv.
        pairs = [
            _short_circuit_pu(trafo, f"_{side}") / min(mva[side], mva[sides[(at + 1) % 3]])
            for at, side in enumerate(sides)
        ]
        for at, side in enumerate(sides):
            winding = _Winding(
                (bus[side], star) if side == "hv" else (star, bus[side]),
                {"hv": trafo.positive("vn_hv_kv"), "lv": trafo.positive(f"vn_{side}_kv")},
                mva[side],
                (sum(pairs) / 2 - pairs[(at + 1) % 3]) * mva[side],
                trafo.number(f"shift_{side}_degree", 0),
            )
            if side == (trafo.cells.get("loss_side") or "hv"):
                winding.magnetising_mva = _magnetising_mva(trafo, mva[side])
            if trafo.cells.get("tap_side") == side:
                if trafo.flag("tap_at_star_point") and _tap_steps(trafo, "tap"):
                    self.log.refuse("a tap at the star point cannot be represented", str(trafo))
                _turn_tap(trafo, "tap", winding, "hv" if side == "hv" else "lv")
            self._add_winding(trafo, winding)

    def _add_winding(self, trafo: Element, winding: _Winding) -> None:
        self._refuse_characteristic(trafo, "tap_dependency_table", "tap_dependent_impedance")
        high, low = winding.ends
        parallel = trafo.positive("parallel", 1)
        ohm = winding.impedance_pu * winding.kv["lv"] ** 2 / winding.rated_mva / parallel
        siemens = winding.magnetising_mva / winding.kv["lv"] ** 2 * parallel
        t_to_pi = 1 + ohm * siemens / 4
        self._add_branch(
            trafo,
            winding.ends,
            ohm * t_to_pi,
            siemens / t_to_pi,
            1e3 * winding.rated_mva * _usable(trafo),
            ratio=winding.kv["hv"] / winding.kv["lv"] * self.kv[low] / self.kv[high],
            shift_deg=winding.shift_deg,
        )

    def _add_branch(
        self,
        element: Element,
        ends: tuple[int, int],
        ohm: complex,
        siemens: complex,
        rating_kva: float | None,
        ratio: float = 1.0,
        shift_deg: float = 0.0,
    ) -> None:
        buses = self.draft.buses
        present = all(end in buses for end in ends)
        live = [
            end
            for end in ends
            if end in buses and (element.table, element.index, end) not in self.open_ends
        ]
        charged = element.in_service and (present or element.table == "line")
        if len(live) == 1 and charged and siemens:
            drawn = siemens / 2 + siemens / 2 / (1 + ohm * siemens / 2)
            kv = self.kv[ends[1]] / (ratio if live[0] == ends[0] else 1)
            buses[live[0]].shunt_kva += 1e3 * kv**2 * drawn.conjugate()
            self.log.note("Open at one end, so a shunt at the other", str(element))
        if present:
            self.draft.add_branch(
                str(element),
                ends,
                ohm,
                siemens,
                tap_ratio=ratio,
                shift_deg=shift_deg,
                rating_kva=rating_kva,
                in_service=element.in_service and len(live) == 2,
            )

    def _ends(self, element: Element, first: str, second: str) -> tuple[int, int]:
        return element.reference(first, self.kv), element.reference(second, self.kv)

    def _refuse_characteristic(self, element: Element, *columns: str) -> None:
        if element.in_service and any(map(element.flag, columns)):
            reason = "values from a characteristic table are not read; enter the present step's"
            self.log.refuse(reason, str(element))


def _usable(element: Element) -> float:
    """The multiple of one unit's rating that may be used."""
    share = (element.number("max_loading_percent", 0) or 100) / 100
    return share * element.positive("df", 1) * element.positive("parallel", 1)


def _short_circuit_pu(trafo: Element, side: str) -> complex:
    total, real = (trafo.number(f"{name}{side}_percent") / 100 for name in ("vk", "vkr"))
    if abs(real) > abs(total):
        trafo.log.stop(f"vkr{side}_percent exceeds vk{side}_percent", str(trafo))
    return complex(real, math.copysign(math.sqrt(total**2 - real**2), total))


def _magnetising_mva(trafo: Element, rated_mva: float) -> complex:
    iron_mw, total = (
        trafo.number("pfe_kw", 0) / 1e3,
        trafo.number("i0_percent", 0) * rated_mva / 100,
    )
    return complex(iron_mw, -math.sqrt(max(total**2 - iron_mw**2, 0)))


def _tap_steps(trafo: Element, tap: str) -> float:
    steps = trafo.number(f"{tap}_pos", math.nan) - trafo.number(f"{tap}_neutral", math.nan)
    return 0 if math.isnan(steps) else steps


def _turn_tap(trafo: Element, tap: str, winding: _Winding, side: str) -> None:
    steps = _tap_steps(trafo, tap)
    if not steps:
        return
    before_version_3 = "Ideal" if trafo.flag(f"{tap}_phase_shifter") else "Ratio"
    kind = trafo.cells.get(f"{tap}_changer_type", before_version_3)
    change = steps * trafo.number(f"{tap}_step_percent", 0) / 100
    step_deg, direction = trafo.number(f"{tap}_step_degree", 0), 1 if side == "hv" else -1
    if kind == "Ideal":
        winding.shift_deg += direction * (
            steps * step_deg or math.degrees(2 * math.asin(change / 2))
        )
    elif kind in ("Ratio", "Symmetrical"):
        factor = 1 + cmath.rect(change, math.radians(step_deg))
        winding.kv[side] *= abs(factor)
        winding.shift_deg += direction * math.degrees(cmath.phase(factor))
    else:
        message = f"Left out, as pandapower does: a tap position without a {tap}_changer_type"
        trafo.log.note(message, str(trafo))
