"""Cases around a user's own system: plants, held voltages, regulators, no gas, other horizons."""

import numpy as np
import pandapipes as pipes
import pandapower as pp
import pytest
from local_agents import LocalAgents
from series_exports import flexmarket
from tiny_case import LOSSLESS, column, read_csv, write_case, write_steps, write_toml

from flexmarket.case.checks import check_case
from flexmarket.casebuild.fleet import make_fleet
from flexmarket.casebuild.profiles import TimeGrid
from flexmarket.central.run import solve_central
from flexmarket.day_ahead import make_day_ahead
from protocol.errors import InputError

TWO_HOURLY = ("--hubs", 1, "--step-minutes", 120)


def feeder():
    net = pp.create_empty_network()
    pp.create_buses(net, 3, 20)
    pp.create_ext_grid(net, 0, 1.0)
    pp.create_lines_from_parameters(net, [0, 1], [1, 2], 2, 0.2, 0.3, 0, 0.4)
    pp.create_load(net, 1, 2, 0.4)
    return net


def init(tmp_path, net, *options):
    pp.to_json(net, str(tmp_path / "net.json"))
    result = flexmarket("init", tmp_path / "case", "--power", tmp_path / "net.json", *options)
    assert result.exit_code == 0, result.output
    return tmp_path / "case"


def cleared(case):
    summary = LocalAgents(case, case.parent / "out").clear()
    assert summary["status"] == "converged", summary["reason"]
    assert summary["physics"]["passed"]
    return summary


def test_plants_follow_the_weather_and_not_the_load(tmp_path):
    net = feeder()
    pp.create_sgen(net, 1, 3, type="PV")
    pp.create_sgen(net, 2, 0.1, name="WEA Nord", scaling=0)
    pp.create_sgen(net, 2, 0.05, type="CHP")
    pp.create_storage(net, 2, -0.02, 0.1, soc_percent=30)
    case = init(tmp_path, net, *TWO_HOURLY)
    data = check_case(case).operator
    assert [bus.p_kw for bus in data.power.buses] == [0, 2000, 0]
    assert [(one.bus, one.capacity_kw) for one in data.pv + data.wind] == [(1, 3000), (2, 100)]
    assert [(one.name, one.p_kw) for one in data.generators] == [("sgen 2", 50)]
    assert [(s.capacity_kwh, s.initial_kwh, s.charge_kw) for s in data.stores] == [(100, 30, 20)]
    assert data.hubs[0].bus == 1
    imported_kw = column(case / "operator/day_ahead.csv", "p_kw")
    assert imported_kw[0] > 0 > imported_kw[6]

    net.sgen = net.sgen.loc[[0]].assign(p_mw=1.0)
    pp.to_json(net, str(tmp_path / "net.json"))
    with (case / "operator/pv.csv").open("a") as file:
        file.write("40,0.9,1000,roof,1\n")
    flexmarket("import", "power", tmp_path / "net.json", "--into", case)
    data = check_case(case, day_ahead=False).operator
    assert [(one.name, one.capacity_kw) for one in data.pv] == [("roof", 40), ("sgen 0", 1000)]
    assert not data.wind and not data.generators


@pytest.mark.slow
def test_a_market_on_a_held_voltage_two_infeeds_and_a_regulator(tmp_path):
    net = feeder()
    pp.create_gen(net, 1, 0.3, 1.0)
    pp.create_ext_grid(net, 2, 1.002, va_degree=0.05)
    gas = pipes.create_empty_network(fluid="lgas")
    pipes.create_junctions(gas, 4, [4, 4, 0.1, 0.1], 283.15, height_m=[500, 510, 510, 540])
    pipes.create_ext_grid(gas, 0, 4, 283.15)
    pipes.create_pipes_from_parameters(gas, [0, 2], [1, 3], 0.5, 100)
    pipes.create_pressure_control(gas, 1, 2, 2, 0.1)
    pipes.create_sink(gas, 3, 0.03)
    pipes.to_json(gas, str(tmp_path / "gas.json"))
    case = init(tmp_path, net, "--gas", tmp_path / "gas.json", *TWO_HOURLY)
    cost, out = cleared(case)["system_cost"], tmp_path / "out/operator"
    assert cost == pytest.approx(solve_central(case, tmp_path / "c")["system_cost"], rel=0.005)
    assert column(out / "pipes.csv", "gas_m3h", kind="regulator") == pytest.approx(
        column(out / "external.csv", "exact_gas_m3h")
    )

    at_noon = read_csv(out / "buses.csv", step=6)[1]
    net.load.loc[0, ["p_mw", "q_mvar"]] = float(at_noon["p_kw"]) / 1e3 + 0.3, 0
    pp.runpp(net, numba=False, tolerance_mva=1e-9)
    imported_kw = column(out / "external.csv", "exact_p_kw")[6]
    assert imported_kw == pytest.approx(1e3 * net.res_ext_grid.p_mw.sum(), abs=1e-4)
    with pytest.raises(InputError, match="no equations for further infeeds or held voltages or"):
        flexmarket("run", case, "--network", "paper", "--out", tmp_path / "paper")
    assert flexmarket("report", tmp_path / "out").exit_code == 0


def test_a_case_without_gas_has_no_gas_files_and_no_gas_cost(tmp_path):
    case = init(tmp_path, feeder(), "--no-gas", *TWO_HOURLY)
    assert not list(case.rglob("gas*"))
    assert "gas" not in (case / "hubs/res01/prices.csv").read_text()
    assert "Gas    none" in flexmarket("check", case).stdout
    cost = cleared(case)["system_cost"]
    assert not column(tmp_path / "out/operator/external.csv", "gas_m3h").round(9).any()
    assert cost == pytest.approx(solve_central(case, tmp_path / "c")["system_cost"], rel=0.005)
    flexmarket("report", tmp_path / "out")
    page = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert "Power network" in page and "Gas network" not in page


def test_gas_assets_without_a_gas_network_are_named(tmp_path):
    case = init(tmp_path, feeder(), *TWO_HOURLY)
    assert "--no-gas" in (case / "README.md").read_text(encoding="utf-8")
    (case / "operator/gas").rename(tmp_path / "gas")
    with pytest.raises(InputError, match=r"gas_units.csv, row 2, field node: .* no gas network"):
        check_case(case)


def test_a_battery_alone_needs_no_series_and_no_gas_price(tmp_path):
    """It buys 10 kWh at 0.1 and sells them at 0.3."""
    battery = {"capacity_kwh": 10, "initial_kwh": 0, "charge_kw": 10, "discharge_kw": 10}
    write_toml(
        tmp_path / "hub.toml",
        steps=2,
        step_minutes=60,
        connection_kw=20,
        battery=battery | LOSSLESS,
    )
    write_steps(tmp_path / "prices.csv", 2, power_price=[0.1, 0.3])
    assert flexmarket("day-ahead", tmp_path).exit_code == 0
    assert column(tmp_path / "nomination.csv", "p_kw") == pytest.approx([10, -10])

    flexmarket("init", tmp_path / "made", "--hub", "battery", "--hours", 2)
    assert {file.name for file in (tmp_path / "made").iterdir()} == {"hub.toml", "prices.csv"}
    assert flexmarket("day-ahead", tmp_path / "made").exit_code == 0


def test_a_hub_with_loads_or_gas_still_needs_its_series_and_its_gas_price(tmp_path):
    case = write_case(tmp_path, 2, hubs={"home": {"boiler": {"heat_kw": 9}}})
    (case / "hubs/home/series.csv").unlink()
    write_steps(case / "hubs/home/prices.csv", 2, power_price=0.1)
    with pytest.raises(InputError, match=r"(?s)series.csv: the file is missing.*field gas_price"):
        make_day_ahead(case)


@pytest.mark.parametrize(("minutes", "hours", "steps"), [(180, 48, 16), (7.5, 1, 8)])
def test_init_takes_any_step_and_horizon(tmp_path, minutes, hours, steps):
    case = init(tmp_path, feeder(), "--hubs", 1, "--step-minutes", minutes, "--hours", hours)
    assert (check_case(case).market.steps, check_case(case).market.step_minutes) == (steps, minutes)
    cleared(case)


@pytest.mark.parametrize("options", [("--step-minutes", 7), ("--hours", "nan"), ("--hours", 0)])
def test_a_horizon_of_no_whole_steps_is_refused(tmp_path, options):
    result = flexmarket("init", tmp_path / "case", "--hubs", 1, *options)
    assert result.exit_code == 2 and not (tmp_path / "case").exists()


def test_generated_residents_arrive_as_widely_as_real_ones():
    stays = make_fleet("residential", 2000, TimeGrid(), np.random.default_rng(0), real_spread=True)
    arrivals = [stay.arrival_h for stay in stays if stay.arrival_h > 0]
    assert np.quantile(arrivals, [0.1, 0.9]) == pytest.approx([12.25, 22.5], abs=0.4)
