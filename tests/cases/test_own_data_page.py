"""docs/own-data.md, run as it is written, and its SimBench grid against simbench and pandapower."""

import json
import re
import shutil
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pandapower as pp
import pytest
import simbench
from command_line import call_line
from series_exports import SUMMER, flexmarket, intervals, smard_german
from tiny_case import column

from flexmarket.case.checks import check_case
from operator_agent.conditions import forecast
from operator_agent.power.flow import PowerFlow
from protocol.errors import InputError

pytestmark = pytest.mark.slow

PAGE = (Path(__file__).parents[2] / "docs" / "own-data.md").read_text(encoding="utf-8")


def meter_export():
    """Stamped at the interval's end: 2 kW drawn, but 1 kW fed in from 12:00 to 13:00."""
    yield "Messzeitpunkt;Bezug (kWh);Einspeisung (kWh)"
    for step in range(96):
        end = datetime.fromisoformat(SUMMER) + timedelta(minutes=15 * (step + 1))
        yield f"{end:%d.%m.%Y %H:%M};" + ("0,00;0,25" if 48 <= step < 52 else "0,50;0,00")


@pytest.mark.extended
def test_the_walk_through_ends_in_a_converged_market(tmp_path, simbench_grid):
    shutil.make_archive(
        tmp_path / simbench_grid.name, "zip", simbench_grid.parent, simbench_grid.name
    )
    for name, lines in (("prices", smard_german(intervals(SUMMER))), ("meter", meter_export())):
        (tmp_path / f"{name}.csv").write_text("\n".join(lines), encoding="utf-8")
    for line in "".join(re.findall(r"```sh\n(.*?)```", PAGE, re.S)).splitlines():
        call_line(line, tmp_path)

    case = check_case(tmp_path / "village")
    assert (len(case.operator.power.buses), case.operator.has_gas) == (15, False)
    assert case.operator.prices[0, 0] == pytest.approx(-0.0205)
    series = case.hubs["res01"].site.series
    assert (series["power_load_kw"] - series["pv_kw"]).tolist() == [2] * 48 + [-1] * 4 + [2] * 44
    summary = json.loads((tmp_path / "village-result" / "summary.json").read_text())
    assert summary["status"] == "converged"
    assert summary["residual"] <= 1e-3
    assert not column(tmp_path / "village-result/operator/external.csv", "gas_m3h").round(6).any()


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("form", ["csv", "json"])
def test_a_simbench_grid_follows_its_own_profiles(tmp_path, simbench_grid, form):
    net = simbench.csv2pp(str(simbench_grid))
    net.load[[name for name in net.load if name.startswith("const_")]] = 0.0
    pp.to_json(net, str(tmp_path / "net.json"))
    file = simbench_grid if form == "csv" else tmp_path / "net.json"
    options = "--no-gas", "--hubs", 1, "--day", "2016-07-01", "--step-minutes", 60, "--hours", 36
    flexmarket("init", tmp_path / "case", "--power", file, *options)
    data = check_case(tmp_path / "case").operator
    state = PowerFlow(data.power).solve(forecast(data).power)

    values = simbench.get_absolute_values(net, profiles_instead_of_study_cases=True)
    first = net.profiles["load"].time.tolist().index("01.07.2016 00:00")
    for step in (3, 12, 35):
        for (table, name), rows in values.items():
            if len(net[table]):
                net[table][name] = rows.iloc[first + 4 * step :][:4].mean()
        pp.runpp(net, numba=False, tolerance_mva=1e-8)
        voltages = net.res_bus.vm_pu[list(data.power.index)].values
        assert state.v_pu[step] == pytest.approx(voltages, abs=1e-7)
        assert state.import_kw[step] == pytest.approx(1e3 * net.res_ext_grid.p_mw[0], abs=1e-4)
    assert np.sign(state.import_kw[[3, 12]]).tolist() == [1, -1]


def test_a_bad_cell_of_a_simbench_grid_is_named(tmp_path, simbench_grid):
    grid = Path(shutil.copytree(simbench_grid, tmp_path / "grid"))
    (grid / "Load.csv").write_text((grid / "Load.csv").read_text().replace(";0.006;", ";0,006;"))
    with pytest.raises(InputError, match=r"Load\.csv, row 2, field pLoad: '0,006' is not a number"):
        flexmarket("import", "power", grid)
