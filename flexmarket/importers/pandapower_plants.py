"""The loads, plants and stores of a pandapower network, with the profiles that SimBench adds."""

import math

from flexmarket.importers.panda_json import Element
from flexmarket.importers.power_draft import PowerDraft
from flexmarket.importers.words import WORDS, kind_of, says
from flexmarket.importers.year_profiles import YearProfiles
from operator_agent.assets import PowerStore, PvPlant, WindPlant

TABLES = ("gen", "load", "sgen", "storage", "motor", "asymmetric_load", "asymmetric_sgen")
_STORE_PREMIUM = 0.025


class Plants:
    def __init__(self, draft: PowerDraft, profiles: YearProfiles | None) -> None:
        self._draft, self._log, self._profiles = draft, draft.log, profiles
        self.used: dict[str, str] = {}
        """Each profile that is followed, with an element that does."""

    def add(self, element: Element, bus: int) -> None:
        table, cell, scale = element.table, element.number, 1e3 * element.number("scaling", 1)
        if table == "motor":
            share = cell("loading_percent", 100) / element.positive("efficiency_percent", 100)
            lag = math.tan(math.acos(min(element.positive("cos_phi"), 1)))
            self._draft.add_load(bus, scale * cell("pn_mech_mw") * share * complex(1, lag))
            return
        phases = ("_a", "_b", "_c") if table.startswith("asymmetric") else ("",)
        mva = sum(complex(cell(f"p{p}_mw"), cell(f"q{p}_mvar", 0)) for p in phases)
        if len(phases) > 1:
            self._log.note("Assumed: spread evenly over the three phases", str(element))
        if any(cell(name, 0) for name in element.cells if name.startswith("const_")):
            self._log.note("Assumed: constant power, whatever the voltage", str(element))
        if table == "gen":
            limits = (cell(f"{end}_q_mvar", math.inf) for end in ("min", "max"))
            has_limits = any(map(math.isfinite, limits))
            self._draft.hold_voltage(str(element), bus, element.positive("vm_pu"), has_limits)
        if table.endswith("gen"):
            self._add_plant(element, bus, 1e3 * mva, scale * mva)
        elif table == "storage":
            self._add_store(element, bus, scale * mva)
        else:
            profiles = self._profile(element, "_pload"), self._profile(element, "_qload")
            self._draft.add_load(bus, scale * mva, *profiles)

    def _profile(self, element: Element, ending: str = "") -> str | None:
        name = element.cells.get("profile")
        if not (self._profiles and isinstance(name, str) and name):
            return None
        self.used.setdefault(name + ending, str(element))
        return name + ending

    def _add_plant(self, element: Element, bus: int, set_kva: complex, kva: complex) -> None:
        """`scaling` says how much of its power a plant gives at the file's operating point."""
        draft, name, profile = self._draft, str(element), self._profile(element)
        texts = [str(element.cells.get(key) or "") for key in ("type", "phys_type", "profile")]
        if says("no_plant_type", texts[0]):  # only then may the name tell
            texts.append(str(element.cells.get("name") or ""))
        kind = next(filter(None, (kind_of(WORDS["plant"], text) for text in texts)), None)
        rated_kw = 1e3 * (element.number("max_p_mw", 0) or element.number("sn_mva", 0))
        capacity_kw = kva.real if profile else max(set_kva.real, kva.real) or rated_kw
        if rated_kw not in (0, capacity_kw):
            self._log.note("Left out: a plant's rating (max_p_mw, sn_mva); p_mw counts", name)
        if kind not in ("pv", "wind") or not 0 < capacity_kw < math.inf:
            draft.add_generator(name, bus, kva, profile)
            return
        draft.saved_kva[bus] -= kva
        fields = {"name": name, "bus": bus, "capacity_kw": capacity_kw, "profile": profile}
        fields["kvar_per_kw"] = set_kva.imag / set_kva.real if set_kva.real else 0
        if kind == "pv":
            draft.assets.pv.append(self._log.record(PvPlant, name, **fields))
        else:
            draft.assets.wind.append(self._log.record(WindPlant, name, **fields))
        follows = "its profile" if profile else "the weather, with p_mw as its capacity"
        self._log.note(f"In {kind}.csv, following {follows}", name)

    def _add_store(self, element: Element, bus: int, kva: complex) -> None:
        draft, name, cell = self._draft, str(element), element.number
        if profile := self._profile(element):
            draft.add_load(bus, kva, profile)
            self._log.note("A store that has a profile follows it, as a load", name)
            return
        draft.saved_kva[bus] += kva
        capacity_kwh, least_kwh = 1e3 * cell("max_e_mwh", 0), 1e3 * cell("min_e_mwh", 0)
        rated_mw = max(abs(cell("p_mw")), cell("sn_mva", 0))
        rates_kw = [
            1e3 * max(sign * cell(f"{end}_p_mw", sign * rated_mw), 0)
            for end, sign in (("max", 1), ("min", -1))
        ]
        if not (capacity_kwh > least_kwh and max(rates_kw) > 0 and cell("scaling", 1)):
            self._log.note("Left out of the day: a store with no capacity, power or scaling", name)
            return
        if not element.flag("controllable", True) or cell("scaling", 1) != 1:
            self._log.note(
                "Assumed: a store is dispatched at full rating, despite controllable or scaling",
                name,
            )
        level_kwh = capacity_kwh * cell("soc_percent", 50) / 100
        fields = {"capacity_kwh": capacity_kwh, "min_kwh": least_kwh, "premium": _STORE_PREMIUM}
        fields |= {"initial_kwh": min(max(level_kwh, least_kwh), capacity_kwh)}
        fields |= dict(zip(("charge_kw", "discharge_kw"), rates_kw, strict=True))
        draft.assets.stores.append(self._log.record(PowerStore, name, name=name, bus=bus, **fields))
        message = f"In stores.csv, with an assumed premium of {_STORE_PREMIUM} per kWh and no kvar"
        self._log.note(message, name)
