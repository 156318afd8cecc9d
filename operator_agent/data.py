"""The operator's folder.

operator.toml, prices.csv, premiums.csv   settings; day-ahead prices; the external premiums
power/, gas/                              the networks; a case without gas has no gas/
profiles.csv, weather.csv                 the forecast: factors on base loads; sun and wind
intraday/profiles.csv, .../weather.csv    optional: measured columns, used in place of noise
hubs.csv                                  the hubs' connections
gas_units.csv, pv.csv, wind.csv,
generators.csv, stores.csv,
gas_stores.csv                            own assets, each table optional
day_ahead.csv, day_ahead_hubs.csv,
day_ahead.json                            written by `flexmarket day-ahead`
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from agent_kit.components.renewables import IRRADIANCE, WIND_SPEED
from agent_kit.inputs.made_from import LIMITS, Inputs
from agent_kit.inputs.problems import Problems, quoted, suggestion
from agent_kit.inputs.records import AgentSettings, FolderSettings, NonNegative, Positive, Record
from agent_kit.inputs.schedule import read_pair, read_prices
from agent_kit.inputs.settings import SettingsFile
from agent_kit.inputs.table_file import has_table
from agent_kit.inputs.tables import read_rows, read_series
from operator_agent.assets import (
    Connection,
    GasStore,
    GasUnit,
    Generator,
    PowerStore,
    PvPlant,
    WindPlant,
)
from operator_agent.forecast_error import Noise
from operator_agent.gas.network import NO_GAS, GasNetwork, read_gas_network
from operator_agent.limits import EXTERNAL_CONNECTION
from operator_agent.power.network import PowerNetwork, read_power_network
from protocol.rounds import Array

RESERVED_IDS = ("operator", "coordinator")
_LIMIT_FIELDS = {
    "rating_kva", "v_min_pu", "v_max_pu", "angle_max_deg", "import_max_kw", "export_max_kw",
    "pressure_min_bar_abs", "pressure_max_bar_abs", "import_max_m3h",
}  # fmt: skip

Placed = Connection | GasUnit | PvPlant | WindPlant | Generator | PowerStore | GasStore


class LastResort(Record):
    """What it costs the operator to act without anybody's consent, per kWh. An action without a
    cost is not open to it."""

    curtailment_cost: NonNegative | None = None
    shedding_cost: NonNegative | None = None


class OperatorSettings(AgentSettings):
    gas_lhv_kwh_m3: Positive = 10
    price_cap: Positive = 100
    """The most that keeping a network limit may cost per kWh, in multiples of the mean external
    power premium. A limit that costs more counts as one that cannot be kept."""
    full_cost: bool = False
    """Whether the market also counts the operator's own energy and fuel at day-ahead prices."""
    ignored_limits: tuple[str, ...] = ()
    """The elements, named as in the results, whose limits are not the market's business."""
    noise: Noise = Noise()
    last_resort: LastResort = LastResort()


@dataclass(frozen=True)
class OperatorData:
    settings: OperatorSettings
    power: PowerNetwork
    gas: GasNetwork
    prices: Array
    """(2, steps): the day-ahead price per kWh and per m³."""
    premiums: Array
    """(2, steps): what the external networks charge on top for a deviation either way."""
    profiles: Mapping[str, Array]
    """By name, in lower case."""
    weather: Mapping[str, Array]
    measured_profiles: Mapping[str, Array]
    measured_weather: Mapping[str, Array]
    hubs: Sequence[Connection]
    gas_units: Sequence[GasUnit]
    pv: Sequence[PvPlant]
    wind: Sequence[WindPlant]
    stores: Sequence[PowerStore]
    gas_stores: Sequence[GasStore]
    generators: Sequence[Generator] = ()

    @property
    def has_gas(self) -> bool:
        return self.gas is not NO_GAS

    @property
    def schedule_inputs(self) -> Inputs:
        """Noise, premiums and measured series count only in the market."""
        own, power, gas = self.settings, self.power, self.gas

        def rows(*tables: Sequence[Record], left_out: set[str]) -> list[list[dict[str, object]]]:
            return [
                [r.model_dump(exclude=left_out, exclude_defaults=True) for r in t] for t in tables
            ]

        lines = [power.settings], power.buses, power.branches, power.loads, power.infeeds
        pipes = [gas.settings], gas.nodes, gas.pipes, gas.compressors, gas.regulators, gas.sources
        inputs: dict[str, object] = {
            "operator.toml": [own.steps, own.step_minutes, own.gas_lhv_kwh_m3],
            "power/": rows(*lines, left_out=_LIMIT_FIELDS),
            "gas/": rows(*pipes, left_out=_LIMIT_FIELDS),
            LIMITS: [lines, pipes],
            "prices.csv": self.prices if self.has_gas else self.prices[0],
            "profiles.csv": self.profiles,
            "weather.csv": self.weather,
        }
        tables = ("hubs", "gas_units", "pv", "wind", "generators", "stores", "gas_stores")
        return inputs | {f"{n}.csv": rows(getattr(self, n), left_out={"premium"}) for n in tables}

    @property
    def all_stores(self) -> list[PowerStore | GasStore]:
        return [*self.stores, *self.gas_stores]


def read_operator(folder: Path, problems: Problems, intraday: bool = True) -> OperatorData | None:
    """Everything but the day-ahead schedule; None if any of it is faulty. Without `intraday` that
    folder is left out, as its files may still be growing."""
    known = problems.count
    file = SettingsFile(folder / "operator.toml", problems)
    settings = file.read(OperatorSettings)
    power = read_power_network(folder / "power", problems)
    has_gas = any(path.name.casefold() == "gas" for path in folder.glob("*"))
    gas = read_gas_network(folder / "gas", problems) if has_gas else NO_GAS
    hubs = read_rows(folder / "hubs.csv", Connection, problems, unique="hub")
    gas_units = read_rows(folder / "gas_units.csv", GasUnit, problems, optional=True)
    pv = read_rows(folder / "pv.csv", PvPlant, problems, optional=True)
    wind = read_rows(folder / "wind.csv", WindPlant, problems, optional=True)
    generators = read_rows(folder / "generators.csv", Generator, problems, optional=True)
    stores = read_rows(folder / "stores.csv", PowerStore, problems, optional=True)
    gas_stores = read_rows(folder / "gas_stores.csv", GasStore, problems, optional=True)
    tables: dict[str, Sequence[Placed]] = {
        "hubs": hubs,
        "gas_units": gas_units,
        "pv": pv,
        "wind": wind,
        "generators": generators,
        "stores": stores,
        "gas_stores": gas_stores,
    }
    _check_rows(folder, tables, power, gas, problems)
    if settings and power and gas:
        _check_ignored(folder / "operator.toml", settings.ignored_limits, power, gas, problems)

    grid = settings or file.time_grid()
    steps = grid.steps if grid else None
    if grid:
        _check_final_levels(folder / "stores.csv", stores, "final_kwh", grid, problems)
        _check_final_levels(folder / "gas_stores.csv", gas_stores, "final_m3", grid, problems)
    prices = read_prices(folder, steps, problems, has_gas)
    columns = ("power_premium", "gas_premium")
    premiums = read_pair(folder / "premiums.csv", columns, steps, problems, has_gas, True)
    loads = power.all_loads if power else []
    used = {one.profile for one in loads} | {one.q_profile for one in loads}
    used |= {one.profile for rows in (pv, wind, generators) for one in rows}
    used |= {node.profile for node in gas.nodes if node.gas_m3h} if gas else set()
    needed = sorted({name.casefold() for name in used if name})
    series = read_series(folder / "profiles.csv", steps, problems, required=needed, others=True)
    profiles = {name.casefold(): values for name, values in series.items()}
    plants = {
        IRRADIANCE: [one for one in pv if not one.profile],
        WIND_SPEED: [one for one in wind if not one.profile],
    }
    weather = {}
    if any(plants.values()) or (problems.count > known and has_table(folder / "weather.csv")):
        weather = read_series(
            folder / "weather.csv",
            steps,
            problems,
            required=[column for column, rows in plants.items() if rows],
            optional=[column for column, rows in plants.items() if not rows],
            nonnegative=True,
        )

    def measured(name: str, columns: list[str], nonnegative: bool) -> dict[str, Array]:
        path = folder / "intraday" / name
        if not (intraday and has_table(path)):
            return {}
        before = problems.count
        found = read_series(path, steps, problems, optional=columns, nonnegative=nonnegative)
        if any(" rows, but " in one.message for one in problems.found[before:]):
            problems.add(path, "if it is a live feed, give --follow")
        return found

    measured_profiles = measured("profiles.csv", list(profiles) or needed, nonnegative=False)
    measured_weather = measured("weather.csv", list(plants), nonnegative=True)
    if problems.count > known:
        return None
    assert settings and power and gas and prices is not None and premiums is not None
    return OperatorData(
        settings,
        power,
        gas,
        prices,
        premiums,
        profiles,
        weather,
        measured_profiles,
        measured_weather,
        hubs,
        gas_units,
        pv,
        wind,
        stores,
        gas_stores,
        generators,
    )


def _check_final_levels(
    path: Path,
    stores: Sequence[PowerStore | GasStore],
    field: str,
    grid: FolderSettings,
    problems: Problems,
) -> None:
    for store in (one for one in stores if getattr(one, field) is not None):
        if fault := store.storage(grid.steps).final_level_fault(grid.step_h):
            problems.add(path, fault, store.row, field)


def _check_ignored(
    path: Path, ignored: Sequence[str], power: PowerNetwork, gas: GasNetwork, problems: Problems
) -> None:
    elements = [EXTERNAL_CONNECTION, *(f"bus {one.bus}" for one in power.buses)]
    elements += [f"branch {one.from_bus}-{one.to_bus}" for one in power.branches]
    elements += [f"node {one.node}" for one in gas.nodes if gas is not NO_GAS]
    for kind, links in (("compressor", gas.compressors), ("regulator", gas.regulators)):
        elements += [f"{kind} {one.from_node}-{one.to_node}" for one in links]
    elements += [f"inlet of regulator {one.from_node}-{one.to_node}" for one in gas.regulators]
    for name in ignored:
        if name not in elements:
            hint = suggestion(name, elements) or '; write a name such as "bus 14" or "branch 3-4"'
            message = f"the networks have no element {quoted(name)}{hint}"
            problems.add(path, message, field="ignored_limits")


def _check_rows(
    folder: Path,
    tables: Mapping[str, Sequence[Placed]],
    power: PowerNetwork | None,
    gas: GasNetwork | None,
    problems: Problems,
) -> None:
    """Every row sits on a known bus and node, under a name of its own."""
    owners: dict[tuple[str, str], str] = {}
    for table, rows in tables.items():
        path = folder / f"{table}.csv"
        if has_table(stray := folder / "power" / path.name):
            problems.add(stray, "is not read here; its rows belong in the folder above")
        for row in rows:
            for field, network, listing in (
                ("bus", power, "power/buses.csv"),
                ("node", gas, "gas/nodes.csv"),
            ):
                place = getattr(row, field, None)
                if network is NO_GAS and place is not None:
                    message = "the case has no gas network: add the folder gas/, or take this out"
                    problems.add(path, message, row.row, field)
                elif network and place is not None and place not in network.index:
                    problems.add(path, f"{listing} has no {field} {place}", row.row, field)
            field = "hub" if isinstance(row, Connection) else "name"
            name, here = getattr(row, field), f"{path.name}, row {row.row}"
            if (owner := owners.setdefault((field, name.casefold()), here)) != here:
                problems.add(path, f"{name!r} is already taken in {owner}", row.row, field)
            if field == "hub" and name.lower() in RESERVED_IDS:
                problems.add(path, f"a hub cannot be called {name!r}", row.row, field)
