"""A power network while it is imported: the steps that are the same for every file format."""

import math
from dataclasses import dataclass
from typing import Any

from agent_kit.inputs.problems import Problems
from flexmarket.importers.import_log import ImportLog
from operator_agent.power.network import (
    Branch,
    Bus,
    PowerNetwork,
    PowerSettings,
    check_power_network,
)
from operator_agent.topology import groups

VOLTAGE_CONTROL = (
    "a generator that holds its bus's voltage cannot be represented; give it a fixed active and "
    "reactive power, or take it out of service"
)
_SWITCH_OHM = 1e-6
"""An impedance below this counts as none."""


@dataclass
class DraftBus:
    kv: float
    v_min_pu: float = math.nan
    v_max_pu: float = math.nan
    load_kva: complex = 0
    shunt_kva: complex = 0


@dataclass(frozen=True)
class Infeed:
    bus: int
    v_pu: float
    angle_deg: float


class PowerDraft:
    def __init__(self, log: ImportLog) -> None:
        self.log = log
        self.buses: dict[int, DraftBus] = {}
        self.branches: list[Branch] = []
        self.infeeds: list[Infeed] = []
        self._generation_kw = 0.0

    def add_generation(self, bus: int, kva: complex) -> None:
        self.buses[bus].load_kva -= kva
        self._generation_kw += kva.real

    def add_branch(
        self, element: str, ends: tuple[int, int], ohm: complex, siemens: complex = 0, **more: Any
    ) -> None:
        plain = not siemens and more.get("tap_ratio", 1) == 1 and not more.get("shift_deg")
        if abs(ohm) < _SWITCH_OHM and plain and (ohm or more.get("rating_kva")):
            self.log.note("Taken as a switch without a rating: less than 1 µΩ", element)
            ohm, more["rating_kva"] = 0, None
        if ends[0] == ends[1]:
            self.log.refuse("it begins and ends at the same bus", element)
            return
        fields = {"r_ohm": ohm.real, "x_ohm": ohm.imag, "from_bus": ends[0], "to_bus": ends[1]}
        fields |= {"g_us": 1e6 * siemens.real, "b_us": 1e6 * siemens.imag}
        self.branches.append(self.log.record(Branch, element, **fields, **more))

    def finish(self) -> PowerNetwork:
        log = self.log
        if not self.infeeds:
            log.stop("the network has no slack bus or external grid in service")
        slack = self.infeeds[0]
        self._tie_infeeds(slack)
        log.raise_refusals()
        links = [(one.from_bus, one.to_bus) for one in self.branches if one.in_service]
        group = groups(self.buses, links)
        cut_off = {number for number in self.buses if group[number] != group[slack.bus]}
        lost_kw = sum(self.buses[number].load_kva.real for number in cut_off)
        for number in sorted(cut_off):
            log.note(
                f"Left out, with {lost_kw:,.1f} kW: not connected to the grid", f"bus {number}"
            )
        if self._generation_kw:
            log.note(
                f"{self._generation_kw:,.1f} kW of generation is subtracted from the base loads "
                "and follows their profile; to have it follow the weather or the market, move it "
                "to pv.csv, wind.csv or gas_units.csv"
            )
        log.note('Assumed: every load follows the profile "load"; import and export have no limit')
        network = PowerNetwork(
            log.record(PowerSettings, "the slack bus", slack_bus=slack.bus, slack_v_pu=slack.v_pu),
            [self._bus(number) for number in self.buses if number not in cut_off],
            [one for one in self.branches if not {one.from_bus, one.to_bus} & cut_off],
        )
        lines = [one for one in network.branches if one.in_service and not one.is_switch]
        if unrated := sum(one.rating_kva is None for one in lines):
            log.note(f"{unrated} of {len(lines)} branches have no rating, and so no limit")
        problems = Problems()
        check_power_network(network, log.path, problems)
        log.adopt(problems)
        return network

    def _tie_infeeds(self, slack: Infeed) -> None:
        """Infeeds at one voltage are one slack bus with switches to the others: that is exact."""
        for other in self.infeeds[1:]:
            same = (other.v_pu, other.angle_deg) == (slack.v_pu, slack.angle_deg)
            if not same or self.buses[other.bus].kv != self.buses[slack.bus].kv:
                self.log.refuse(
                    f"a further infeed whose voltage or angle differs from that at bus {slack.bus} "
                    "cannot be represented; keep one, or give them the same set point",
                    f"bus {other.bus}",
                )
            elif other.bus != slack.bus:
                self.add_branch(f"bus {other.bus}", (slack.bus, other.bus), 0)
                self.log.note(
                    f"Further infeeds are tied to slack bus {slack.bus} by a switch, and share its "
                    "import",
                    f"bus {other.bus}",
                )

    def _bus(self, number: int) -> Bus:
        bus, limits = self.buses[number], {}
        if 0 < bus.v_min_pu < 2:
            limits["v_min_pu"] = bus.v_min_pu
        if 0 < bus.v_max_pu < 2:
            limits["v_max_pu"] = bus.v_max_pu
        if limits.get("v_min_pu", 0.9) >= limits.get("v_max_pu", 1.1):
            limits = {}
        if len(limits) < 2 and all(number != infeed.bus for infeed in self.infeeds):
            self.log.note(
                "Assumed: voltage limits of 0.9 and 1.1 p.u. where the file gives no usable range",
                f"bus {number}",
            )
        return self.log.record(
            Bus,
            f"bus {number}",
            bus=number,
            kv=bus.kv,
            p_kw=bus.load_kva.real,
            q_kvar=bus.load_kva.imag,
            shunt_kw=bus.shunt_kva.real,
            shunt_kvar=bus.shunt_kva.imag,
            **limits,
        )
