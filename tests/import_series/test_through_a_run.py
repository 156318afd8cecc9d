import csv
import json

import pytest
from command_line import call
from series_exports import AUTUMN, SPRING, entsoe, flexmarket, intervals, save

from flexmarket.casebuild.draft import write_case
from flexmarket.casebuild.small import small_case


@pytest.mark.parametrize(("day", "steps"), [(SPRING, 23), (AUTUMN, 25)])
@pytest.mark.slow
def test_a_day_on_which_the_clocks_change_clears(tmp_path, day, steps):
    case, out = tmp_path / "case", tmp_path / "out"
    write_case(case, small_case(step_minutes=60))
    export = save(tmp_path, entsoe(intervals(day)))
    flexmarket("import", "prices", export, "--day", day, "--into", case)
    sessions = save(tmp_path, ["plug_in,plug_out,kwh", f"{day} 00:30,{day} 06:00,20"])
    flexmarket("import", "ev", sessions, "--into", case, "--hub", "res01")
    for command in (["day-ahead", case], ["run", case, "--out", out, "--in-process"]):
        done = call(*command)
        assert done.returncode == 0, done.stdout + done.stderr

    assert json.loads((out / "summary.json").read_text())["status"] == "converged"
    with (out / "operator/external.csv").open() as file:
        assert [int(row["step"]) for row in csv.DictReader(file)] == list(range(steps))
    with (out / "hubs/res01/storage.csv").open() as file:
        vehicle = {int(r["step"]): r for r in csv.DictReader(file) if r["device"] == "row 2"}
    last_step_before_six = 5 + steps - 24
    assert float(vehicle[last_step_before_six]["energy_kwh"]) >= 54 - 1e-3
