"""The study on `small`, with real processes. One test, so that the runs are made once."""

import tomllib

import numpy as np
import pytest
from tiny_case import read_csv

from flexmarket.case.public import locate
from flexmarket.privacy.audit import audit_transcript, transcript_path
from flexmarket.privacy.observed import observe
from flexmarket.studies.plans import Request
from flexmarket.studies.runner import run_study


@pytest.mark.extended
def test_the_study_on_small(tmp_path):
    case = locate("small")
    plain, noisy, gates = run_study("privacy", Request(case, reply_noises=(0.2,)), tmp_path, print)
    assert plain.converged and noisy.converged and gates.converged
    assert noisy.summary["physics"]["passed"] and noisy.summary["reply_noise"] == 0.2
    # Each run's cost lies above the other's proven bound, and the noise adds little to it.
    assert plain.summary["lower_bound"] <= noisy.summary["system_cost"]
    assert noisy.summary["system_cost"] < 1.02 * plain.summary["system_cost"]

    estimates = {
        (row["hub"], row["fact"]): float(row["transcript"])
        for row in read_csv(tmp_path / "privacy" / "estimates.csv")
        if row["reply_noise"] == "0"
    }
    exact, blurred = (observe(transcript_path(one.folder), 96) for one in (plain, noisy))
    for hub in ("res01", "com01", "ind01"):
        own = tomllib.loads((case / "hubs" / hub / "hub.toml").read_text())
        cost = own["power_shift"]["discomfort_cost"]
        assert estimates[hub, "discomfort_cost"] == pytest.approx(cost, rel=1e-3)
        if "chp" in own:
            upkeep = own["chp"]["upkeep_cost"]
            assert estimates[hub, "chp_upkeep"] == pytest.approx(upkeep, rel=1e-3)

        first_noise = blurred[hub].exchange[0, 0] - exact[hub].exchange[0, 0]
        assert first_noise.std() == pytest.approx(0.2 * own["connection_kw"], rel=0.3)
        assert (blurred[hub].day_ahead == exact[hub].day_ahead).all()
        stored = [float(row["p_kw"]) for row in noisy.rows(f"hubs/{hub}/exchange.csv")]
        cleared = [
            row["p_kw"] for row in noisy.rows("coordinator/exchanges.csv") if row["hub"] == hub
        ]
        assert np.array(cleared, dtype=float) == pytest.approx(stored, abs=1e-6)

    assert not audit_transcript(transcript_path(noisy.folder)).findings
    fields = read_csv(tmp_path / "privacy" / "fields.csv")
    replied = {
        row["field"] for row in fields if (row["sender"], row["message"]) == ("hub", "reply")
    }
    assert replied == {"version", "type", "agent", "run", "round", "status", "exchange"}
    rows = read_csv(tmp_path / "privacy" / "observers.csv")
    near = {(row["run"], row["observer"], row["knows"]): int(row["near"]) for row in rows}
    for run in ("no noise", "gates every 360 min"):
        assert near[run, "coordinator", "transcript"] > near[run, "coordinator", "type"]
    assert "give private figures away" in (tmp_path / "privacy" / "report.html").read_text()
