"""The adversary on zone sums. It must succeed where the hubs do not defend themselves."""

import numpy as np
import pytest
from tiny_case import read_csv
from zone_case import HUBS

from flexmarket.casebuild.profiles import TimeGrid
from flexmarket.privacy.readings import upkeep_from_schedule
from flexmarket.privacy.zone_readings import observe_members
from flexmarket.privacy.zone_view import ZoneRecord
from flexmarket.studies.plans import Request
from flexmarket.studies.runner import run_study
from protocol.zones import MaskedQuestion

GRID = TimeGrid(4, 60)
PRICES = dict.fromkeys("abcdef", np.array([[0.08], [0.4]]) * np.ones(4))
UPKEEP, RATIO = 0.0173, 0.161


def zone(members, seed, mover="c"):
    """Twelve rounds of random terms, in which only the mover's CHP unit answers, at steps 1, 2."""
    rng, x = np.random.default_rng(seed), np.zeros((len(members), 2, 4))
    record = ZoneRecord(tuple(members), [x.sum(axis=0)], [], {0: x.copy()})
    direction, penalty = np.array([[-1], [RATIO]]), np.full((1, 2, 4), 1e-3)
    for number in range(12):
        price = rng.uniform(0, 0.01, (1, 2, 4))
        asked = MaskedQuestion(number, "relax", 5, (), price, None, penalty, shift=0 * price)
        record.asked.append(asked)
        if mover in members:
            gain = -(direction * (price[0] + PRICES[mover])).sum(axis=0) - UPKEEP
            more_kw = gain / (1e-3 * (1 + RATIO**2)) * [0, 1, 1, 0]
            x[members.index(mover)] += direction * more_kw
        others = np.array([[40 * price[0, 0, 0]], [7 * price[0, 1, 3]]]) * (len(members) > 3)
        record.sums.append(x.sum(axis=0) + others)
    record.shown[12] = x
    return record


def test_a_lone_mover_is_read_and_named():
    seen = observe_members([[zone("abc", 0)]], PRICES, GRID)
    assert seen["c"].tied["chp_upkeep"] == pytest.approx(UPKEEP, rel=1e-6)
    assert "chp_upkeep" not in seen["a"].tied | seen["b"].tied


def test_a_drop_out_gives_a_hub_away_only_if_the_terms_repeat():
    def read(seed):
        seen = observe_members([[zone("abcdef", 0)], [zone("abdef", seed)]], PRICES, GRID)
        return seen["c"].tied.get("chp_upkeep")

    assert read(0) == pytest.approx(UPKEEP, rel=1e-6)
    assert read(1) is None


def test_the_final_prices_give_the_upkeep_of_a_unit_between_its_limits():
    more_kw = np.array([20, 20, 7.5, 0])  # twice at its limit, where the price is higher
    price = np.array([[0.12, 0.11, UPKEEP + 0.4 * RATIO, 0.05], [0.4] * 4])
    change = np.array([-more_kw, RATIO * more_kw])
    assert upkeep_from_schedule(change, price, (0.008, 0.06)) == pytest.approx(UPKEEP)


@pytest.mark.extended
def test_the_studies_gain_the_zones(zone_case, tmp_path):
    request = Request(zone_case, reply_noises=(0.0,), in_process=True)
    runs = run_study("privacy", request, tmp_path, print)
    assert [one.summary["hubs_dropped"] for one in runs] == [[], [], [], ["h00"], []]
    plain, masked, bare, leaving, sealed = read_csv(tmp_path / "privacy/defences.csv")
    assert (masked["run"], bare["run"]) == ("zones: 2", "zones: 2, no cost noise")
    assert sealed["run"] == "zones: 2, sealed"
    assert int(plain["cost_figures"]) == int(leaving["cost_figures"]) == len(HUBS) + 4
    assert int(plain["transcript_exact"]) > int(masked["transcript_exact"])
    assert abs(float(masked["dearer_percent"])) < 0.5
    assert "Only listed fields crossed" in (tmp_path / "privacy/report.html").read_text()

    request = Request(
        zone_case,
        methods=("accelerated",),
        hubs=(),
        links=(),
        simulate=(),
        zones=(2,),
        in_process=True,
    )
    run_study("communication", request, tmp_path, print)
    rows = read_csv(tmp_path / "communication/zones.csv")
    assert [row["zones"] for row in rows] == ["", "2"]
    per_round = [int(row["operator_bytes"]) / int(row["rounds"]) for row in rows]
    assert per_round[1] < per_round[0] / 2
