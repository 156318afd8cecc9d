"""A generated case of eight hubs, with vehicles, at gates."""

import math
import subprocess
import sys

import pytest
from local_agents import LocalAgents
from tiny_case import column, read_csv


@pytest.mark.extended
def test_eight_hubs_clear_every_gate_and_lower_the_cost(tmp_path):
    case = tmp_path / "case"
    words = ["-m", "flexmarket", "init", case, "--hubs", "8", "--step-minutes", "60"]
    subprocess.run([sys.executable, *words], check=True, capture_output=True)
    alone = LocalAgents(case, tmp_path / "alone").clear(study_case=2, rolling=180)["system_cost"]
    whole = LocalAgents(case, tmp_path / "whole").clear()
    summary = LocalAgents(case, tmp_path / "out").clear(rolling=180)
    assert summary["status"] == "converged" and summary["physics"]["passed"]
    assert not any(gate["hubs_missing"] for gate in summary["gates"])
    least = whole["lower_bound"] - whole["unproven"]
    assert least <= summary["system_cost"] < alone
    left = 0
    for stays in case.glob("hubs/*/evs.csv"):
        levels = tmp_path / "out/hubs" / stays.parent.name / "storage.csv"
        for stay in read_csv(stays):
            end = math.ceil(float(stay["departure_h"]))
            if end <= 24:
                level = column(levels, "energy_kwh", device=stay["ev"], step=end - 1).item()
                assert level >= float(stay["departure_kwh"]) - 1e-4
                left += 1
    assert left > 20
