"""A power network while it is imported: the steps that are the same for every file format."""

import math
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

from agent_kit.inputs.problems import Problems
from flexmarket.casebuild.own_assets import OwnAssets
from flexmarket.importers.import_log import ImportLog
from flexmarket.importers.year_profiles import YearProfiles
from operator_agent.assets import Generator
from operator_agent.power.network import (
    Branch,
    Bus,
    Infeed,
    Load,
    PowerNetwork,
    PowerSettings,
    check_power_network,
)
from operator_agent.topology import groups

_SWITCH_OHM = 1e-6
"""An impedance below this counts as none."""


@dataclass
class DraftBus:
    kv: float
    v_min_pu: float = math.nan
    v_max_pu: float = math.nan
    load_kva: complex = 0
    shunt_kva: complex = 0
    v_set_pu: float | None = None


@dataclass(frozen=True)
class PowerFile:
    """All that a file gives."""

    network: PowerNetwork
    assets: OwnAssets
    saved_kva: dict[int, complex]
    """By bus, what loads, plants and stores draw together at the file's operating point."""
    profiles: YearProfiles | None = None


class PowerDraft:
    def __init__(self, log: ImportLog) -> None:
        self.log = log
        self.buses: dict[int, DraftBus] = {}
        self.branches: list[Branch] = []
        self.assets = OwnAssets()
        self.saved_kva: dict[int, complex] = defaultdict(complex)
        self._infeeds: list[tuple[int, float, float]] = []
        self._loads: dict[tuple[int, str, str | None], complex] = defaultdict(complex)

    def add_infeed(self, bus: int, v_pu: float, angle_deg: float) -> None:
        self._infeeds.append((bus, v_pu, angle_deg))

    def add_load(
        self, bus: int, kva: complex, profile: str | None = None, q_profile: str | None = None
    ) -> None:
        """Without a profile it is the bus's own base load."""
        self.saved_kva[bus] += kva
        if profile:
            self._loads[bus, profile, q_profile] += kva
            return
        self.buses[bus].load_kva += kva
        if kva.real < 0:
            message = (
                "A negative load follows the load profile; if it is a plant, move it to pv.csv,"
                " wind.csv or generators.csv"
            )
            self.log.note(message, f"bus {bus}")

    def add_generator(self, name: str, bus: int, kva: complex, profile: str | None = None) -> None:
        self.saved_kva[bus] -= kva
        if not kva:
            return
        fields = {"name": name, "bus": bus, "p_kw": kva.real, "q_kvar": kva.imag}
        self.assets.generators.append(self.log.record(Generator, name, **fields, profile=profile))
        if not profile:
            message = (
                "Assumed: steady output, in generators.csv; to have it follow the weather or the"
                " market, move it to pv.csv, wind.csv or gas_units.csv"
            )
            self.log.note(message, name)

    def hold_voltage(self, element: str, bus: int, v_pu: float, has_limits: bool) -> None:
        if self.buses[bus].v_set_pu not in (None, v_pu):
            self.log.refuse(f"another generator holds bus {bus} at another voltage", element)
        self.buses[bus].v_set_pu = v_pu
        if has_limits:
            message = "Left out, as runpp and runpf do: the limits of the kvar that hold a voltage"
            self.log.note(message, element)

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

    def finish(self, profiles: YearProfiles | None = None) -> PowerFile:
        log = self.log
        if not self._infeeds:
            log.stop("the network has no slack bus or external grid in service")
        slack, slack_pu, _ = self._infeeds[0]
        further = self._further_infeeds()
        log.raise_refusals()
        links = [(one.from_bus, one.to_bus) for one in self.branches if one.in_service]
        group = groups(self.buses, links + [(slack, one.bus) for one in further])
        cut_off = {number for number in self.buses if group[number] != group[slack]}
        lost_kw = sum(self.saved_kva[number].real for number in cut_off)
        for number in sorted(cut_off):
            log.note(
                f"Left out, with {lost_kw:,.1f} kW: not connected to the grid", f"bus {number}"
            )
        if any(bus.load_kva for bus in self.buses.values()):
            log.note('Assumed: a load without a profile of its own follows the profile "load"')
        log.note("Assumed: import and export have no limit")
        own = self.assets
        for rows in (own.pv, own.wind, own.generators, own.stores):
            rows[:] = [one for one in rows if one.bus not in cut_off]  # type: ignore[misc]
        network = PowerNetwork(
            log.record(PowerSettings, "the slack bus", slack_bus=slack, slack_v_pu=slack_pu),
            [self._bus(number) for number in self.buses if number not in cut_off],
            [one for one in self.branches if not {one.from_bus, one.to_bus} & cut_off],
            [
                log.record(
                    Load,
                    f"bus {bus}",
                    bus=bus,
                    p_kw=kva.real,
                    q_kvar=kva.imag,
                    profile=p,
                    q_profile=q,
                )
                for (bus, p, q), kva in self._loads.items()
                if bus not in cut_off
            ],
            further,
        )
        lines = [one for one in network.branches if one.in_service and not one.is_switch]
        if unrated := sum(one.rating_kva is None for one in lines):
            log.note(f"{unrated} of {len(lines)} branches have no rating, and so no limit")
        problems = Problems()
        check_power_network(network, log.path, problems)
        log.adopt(problems)
        return PowerFile(
            network, own, {bus: self.saved_kva[bus] for bus in network.index}, profiles
        )

    def _further_infeeds(self) -> list[Infeed]:
        """Infeeds at one voltage are one slack bus with switches to the others: that is exact."""
        slack, slack_pu, slack_deg = self._infeeds[0]
        further: list[Infeed] = []
        for bus, v_pu, angle_deg in list(dict.fromkeys(self._infeeds))[1:]:
            element = f"bus {bus}"
            if (v_pu, angle_deg, self.buses[bus].kv) == (slack_pu, slack_deg, self.buses[slack].kv):
                self.add_branch(element, (slack, bus), 0)
                message = f"Further infeeds are tied to slack bus {slack} by a switch"
            else:
                fields = {"bus": bus, "v_pu": v_pu, "angle_deg": angle_deg - slack_deg}
                further.append(self.log.record(Infeed, element, **fields))
                message = "Further infeeds hold their own voltage, in infeeds.csv"
            self.log.note(f"{message}; the import is that of all together", element)
        return further

    def _bus(self, number: int) -> Bus:
        bus, limits = self.buses[number], {}
        if 0 < bus.v_min_pu < 2:
            limits["v_min_pu"] = bus.v_min_pu
        if 0 < bus.v_max_pu < 2:
            limits["v_max_pu"] = bus.v_max_pu
        if limits.get("v_min_pu", 0.9) >= limits.get("v_max_pu", 1.1):
            limits = {}
        if len(limits) < 2 and all(number != infeed[0] for infeed in self._infeeds):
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
            v_set_pu=bus.v_set_pu,
            **limits,
        )
