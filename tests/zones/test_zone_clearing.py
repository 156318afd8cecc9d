"""Markets on zone sums in one process, against the open market and the central solve."""

from dataclasses import replace

import numpy as np
import pytest
from local_agents import LocalAgents
from tiny_case import column, scheduled_case
from zone_case import FAR, HUBS, NEAR, write_zone_case

from coordinator.admm.zone_sizes import fit_zones
from coordinator.options import Options
from flexmarket.case.launch import check_launch
from flexmarket.case.public import locate
from flexmarket.case.zones import with_zones
from flexmarket.central.run import solve_central
from operator_agent.zones.proposal import cluster
from protocol.errors import InputError
from protocol.rounds import Answer
from protocol.zones import MaskedQuestion


def test_two_zones_clear_near_the_central_optimum(zone_case, tmp_path):
    summary = LocalAgents(zone_case, tmp_path / "zones").clear(zones=2)
    central = solve_central(zone_case, tmp_path / "central", gap=1e-4)
    assert summary["status"] == "converged" and summary["physics"]["passed"]
    assert sorted(summary["zones"].values()) == [NEAR, FAR]
    assert 1 <= len(summary["disclosed_in"]) <= 3
    assert summary["lower_bound"] <= central["system_cost"] * 1.0001
    assert summary["system_cost"] == pytest.approx(central["system_cost"], rel=0.005)
    table = tmp_path / "zones/coordinator/exchanges.csv"
    near, also_near, far = (column(table, "p_price", hub=hub) for hub in ("h00", "h05", "h10"))
    assert (near == also_near).all() and abs(near - far).max() > 1e-4


def test_the_stopping_rule_is_that_over_all_hubs(zone_case, tmp_path):
    """Each hub's marginal price and target are rebuilt from what it was asked and answered."""

    class Watching(LocalAgents):
        def answer(self, name, question):
            before = None if name == "operator" else self.masking(name)._last
            answer = super().answer(name, question)
            if question.phase == "settle" and name == "operator":
                self.operator_asked, self.z = question, answer.exchange
            elif question.phase == "settle":
                self.asked[name], self.before[name] = question, before
                self.x[name] = self.masking(name)._last
            return answer

    agents = Watching(zone_case, tmp_path)
    agents.asked, agents.before, agents.x = {}, {}, {}
    summary, asked = agents.clear(zones=2), agents.operator_asked
    price = asked.price + asked.penalty * (asked.target - agents.z)
    primal, dual = [], []
    for row, members in enumerate(summary["zones"].values()):
        mismatch = sum(agents.x[hub][0] for hub in members) - agents.z[row]
        for hub in members:
            terms, move = agents.asked[hub], agents.x[hub] - agents.before[hub]
            # Without the anchor's pull, which is no part of the hub's marginal price.
            own = (1 - terms.anchor_share) * terms.penalty
            marginal = terms.price + own * move - terms.penalty * terms.shift
            primal.append(mismatch / len(members))
            dual.append(marginal[0] - price[row])
    last = [record for record in agents.records if record.phase == "settle"][-1]
    assert np.sqrt(np.square(primal).sum(axis=(0, 2))) == pytest.approx(
        [last.primal_power, last.primal_gas], rel=1e-4, abs=1e-9
    )
    assert np.sqrt(np.square(dual).sum(axis=(0, 2))) == pytest.approx(
        [last.dual_power, last.dual_gas], rel=1e-3, abs=1e-10
    )


@pytest.mark.extended
@pytest.mark.parametrize("options", [{"study_case": 2}, {"study_case": 3}, {"method": "linear"}])
def test_other_study_cases_and_methods(zone_case, tmp_path, options):
    options |= {"max_rounds": 1000}
    on_zones = LocalAgents(zone_case, tmp_path / "zones").clear(zones=2, **options)
    plain = LocalAgents(zone_case, tmp_path / "open").clear(**options)
    assert on_zones["status"] == "converged"
    assert on_zones["system_cost"] == pytest.approx(plain["system_cost"], rel=0.01)


class Leaving(LocalAgents):
    def __init__(self, case, out, hub):
        super().__init__(case, out)
        self.hub(hub).fail_from(8)
        self.asks = []

    def answer(self, name, question):
        if name != "operator" and question.phase in ("relax", "settle"):
            self.asks.append(question)
        return super().answer(name, question)


@pytest.mark.parametrize(("hub", "sizes"), [("h01", [5, 5]), ("h07", [10])])
def test_a_zone_that_loses_a_hub_goes_on_with_new_terms_or_is_merged(
    zone_case, tmp_path, hub, sizes
):
    agents = Leaving(zone_case, tmp_path, hub)
    summary = agents.clear(zones=2)
    assert (summary["status"], summary["hubs_dropped"]) == ("converged", [hub])
    assert [len(members) for members in summary["zones"].values()] == sizes
    assert all(isinstance(ask, MaskedQuestion) and len(ask.hubs) >= 5 for ask in agents.asks)
    before = [ask.price for ask in agents.asks if hub in ask.hubs]
    after = [ask.price for ask in agents.asks if ask.round > 8]
    assert not any(np.allclose(one, other, atol=1e-4) for one in before for other in after[:50])


@pytest.mark.extended
def test_a_drop_out_in_the_last_round_costs_no_other_hub_its_place(tmp_path):
    class LeavingLast(LocalAgents):
        def answer(self, name, question):
            is_gone = (name, question.phase) == ("h02", "certify")
            return Answer("failed") if is_gone else super().answer(name, question)

    case = write_zone_case(tmp_path / "case", {hub: {"most_disclosures": 3} for hub in HUBS})
    summary = LeavingLast(case, tmp_path / "out").clear(zones=2)
    assert (summary["status"], summary["hubs_dropped"]) == ("converged", ["h02"])


def test_a_hub_whose_key_the_others_lack_is_dropped_alone(zone_case, tmp_path):
    agents = LocalAgents(zone_case, tmp_path)
    for hub in map(agents.masking, HUBS):
        hub._owner = replace(hub._owner, check_peer=[h for h in HUBS if h != "h01"].index)
    summary = agents.clear(zones=2)
    assert (summary["status"], summary["hubs_dropped"]) == ("converged", ["h01"])


@pytest.mark.extended
def test_a_zone_that_never_rests_is_dropped(zone_case, tmp_path):
    agents = LocalAgents(zone_case, tmp_path)
    answer = agents.hub("h07").answer
    agents.hub("h07").answer = lambda question: replace(answer(question), status="adjusting")
    summary = agents.clear(zones=2)
    assert (summary["status"], summary["hubs_dropped"]) == ("converged", FAR)


def test_noisy_replies_stay_within_the_connection(zone_case, tmp_path):
    noise, size = LocalAgents(zone_case, tmp_path).masking("h00").noise, np.array([[200], [50]])
    at_limits = size * [[1] * 50 + [-1] * 50, [1] * 50 + [0] * 50]
    noisy = noise.on_move(at_limits, 0 * at_limits + 20, b"")
    assert (abs(noisy) <= size).all() and noisy[1].min() == 0 and (noisy != at_limits).any()


def test_a_market_in_which_every_hub_would_be_held_does_not_start():
    with pytest.raises(InputError, match="too few for any one's least_zone"):
        check_launch(locate("small"), Options(zones=1), "linearised", (), None)


def test_a_hub_that_no_zone_can_hide_is_held(tmp_path):
    case = write_zone_case(tmp_path / "case", {"h02": {"least_zone": 12}, "h08": {"least_zone": 6}})
    agents = LocalAgents(case, tmp_path / "out")
    summary = agents.clear(zones=2)
    assert (summary["status"], summary["hubs_dropped"]) == ("converged", ["h02"])
    assert [len(members) for members in summary["zones"].values()] == [10]


def test_no_disclosure_is_asked_of_a_zone_with_a_hub_that_allows_none(tmp_path):
    case = write_zone_case(
        tmp_path / "case", {hub: {"most_disclosures": 0} for hub in ("h00", "h10")}
    )
    summary = LocalAgents(case, tmp_path / "out").clear(zones=2)
    assert (summary["status"], summary["disclosed_in"]) == ("converged", [])


def test_a_limit_that_one_hub_can_relieve_is_named_and_it_may_stand_alone(tmp_path):
    hubs = {name: {"power": 50, "power_shift": {"share": 0.4}} for name in HUBS[:6]}
    hubs["h05"] = {"power": 50, "power_shift": {"share": 0.4, "discomfort_cost": 1}}
    hubs["h05"]["privacy"] = {"least_zone": 1}
    connection = {"node": 2, "connection_kw": 200, "connection_m3h": 50, "power_factor": 1}
    line = {"r_ohm": 0.01, "x_ohm": 0.01}
    case = scheduled_case(
        tmp_path / "case",
        2,
        forecast={"load": 40},
        measured={"load": [60, 30]},
        hubs=hubs,
        tables={
            "power/buses": [{"bus": n, "kv": 10, "p_kw": int(n == 3)} for n in (1, 2, 3)],
            "power/branches": [
                {"from_bus": 1, "to_bus": 2} | line,
                {"from_bus": 2, "to_bus": 3, "rating_kva": 100} | line,
            ],
            "hubs": [{"hub": h, "bus": 3 if h == "h05" else 2, **connection} for h in hubs],
        },
    )
    together = LocalAgents(case, tmp_path / "together").clear(zones=1)
    assert together["status"] != "converged"
    assert "Only h05 can relieve" in (tmp_path / "together/operator/explanation.txt").read_text()

    zones = dict.fromkeys(hubs, "rest") | {"h05": "alone"}
    apart = LocalAgents(case, tmp_path / "apart").clear(zones=zones)
    assert apart["status"] == "converged" and apart["zones"]["alone"] == ["h05"]
    drawn = column(tmp_path / "apart/hubs/h05/exchange.csv", "p_kw")
    assert drawn == pytest.approx([40, 60], abs=0.1)  # the line has 100 − 60 left for it


def test_zones_are_merged_whole_and_gas_counts_apart():
    zones = {"1": tuple("abc"), "2": tuple("def"), "3": tuple("ghi"), "4": ("j",)}
    least = dict.fromkeys("abcdefghi", 3) | {"j": 1}
    assert fit_zones(zones, least, "") == (zones, [])
    merged = {"1+2": tuple("abcdef"), "3": tuple("ghi"), "4": ("j",)}
    assert fit_zones(zones, least, "abd") == (merged, [])
    assert fit_zones(zones, least, "g")[1] == ["g"]
    del least["h"]
    assert list(fit_zones(zones, least, "")[0].values())[1] == tuple("defgi")


@pytest.mark.parametrize("seed", range(20))
def test_every_proposed_zone_has_five_hubs_and_five_or_none_with_gas(seed):
    rng = np.random.default_rng(seed)
    hubs = int(rng.integers(10, 60))
    has_gas = rng.random(hubs) < rng.uniform(0.5, 1.2)
    traits = rng.normal(size=(hubs, 3)) ** 3 * (seed % 5 > 0)
    zone_of = cluster(traits, has_gas, int(rng.integers(2, hubs // 5 + 1)))
    for zone in set(zone_of):
        assert (zone_of == zone).sum() >= 5
        assert has_gas.sum() < 5 or has_gas[zone_of == zone].sum() not in range(1, 5)


@pytest.mark.parametrize(
    ("rows", "said"),
    [
        ([*HUBS[1:], "h0"], "zones.csv, row 12, field hub: the case has no hub"),
        (HUBS[1:], "no row for h00"),
        ([*HUBS, "h03"], "row 13"),
    ],
)
def test_a_bad_zones_file(zone_case, tmp_path, rows, said):
    (tmp_path / "zones.csv").write_text("hub,zone\n" + "".join(f"{hub},a\n" for hub in rows))
    with pytest.raises(InputError, match=said):
        with_zones(Options(), tmp_path / "zones.csv", zone_case)


@pytest.mark.parametrize(("count", "said"), [("3", "fill 2"), ("0", "from 1 up"), (2.0, "whole")])
def test_a_bad_number_of_zones(zone_case, count, said):
    with pytest.raises(InputError, match=said):
        with_zones(Options(), count, zone_case)
