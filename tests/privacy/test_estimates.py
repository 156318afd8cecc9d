import numpy as np

from flexmarket.casebuild.profiles import TimeGrid
from flexmarket.casebuild.templates import make_hub
from flexmarket.privacy import readings
from flexmarket.privacy.estimates import VIEWS, Subject, estimate
from flexmarket.privacy.facts import FACTS, facts_of, known_of
from flexmarket.privacy.leakage import Leakage
from flexmarket.privacy.observed import Observed, Schedule

GRID = TimeGrid(24, 60)


def market(count=10):
    """Hubs that draw just their loads, with replies that say nothing."""
    rng, subjects, truths = np.random.default_rng(5), [], []
    for _ in range(count):
        hub = make_hub("commercial", 200, GRID, rng, evs=0)
        power = hub.series["power_load_kw"] * rng.uniform(0.5, 1.5, GRID.steps)
        heat = hub.series["heat_load_kw"]
        x, replies = np.array([power, heat / 9]), rng.random((2, 10, 2, GRID.steps))
        seen = Observed(x, x, x + replies[0], replies[1] / 50, (Schedule(x, 0 * x),))
        subjects.append(
            Subject(known_of(hub.settings), seen, GRID.pair("power_price", "gas_price"))
        )
        truths.append(facts_of(hub.settings, power, heat))
    return subjects, truths


def test_a_hubs_truth_has_no_part_in_its_own_estimates():
    subjects, truths = market()
    before = estimate(subjects, truths, GRID)
    truths[0] = {fact: value + 1 for fact, value in truths[0].items()}
    after = estimate(subjects, truths, GRID)
    for view in VIEWS:
        for fact in FACTS:
            assert (before[view][0][fact] == after[view][0][fact]).all()
    assert (before["transcript"][1]["power_load"] != after["transcript"][1]["power_load"]).any()


def test_a_load_that_the_schedule_shows_is_found():
    subjects, truths = market()
    sizes = np.array([subject.known.connection_kw for subject in subjects])
    leakage = Leakage([], sizes, truths, estimate(subjects, truths, GRID))
    assert leakage.error("power_load", "final_schedule") < 0.02
    assert leakage.error("power_load", "type") > 0.2


def test_the_scores_by_hand():
    def hubs(*pairs):
        return [{"battery_kw": np.array([kw]), "chp_upkeep": np.array([c])} for kw, c in pairs]

    truths, guesses = hubs((0.2, 0.02), (0, np.nan)), hubs((0.2, 0.03), (0.05, 0.5))
    leakage = Leakage(["a", "b"], np.array([100, 200]), truths, {"type": guesses})
    assert leakage.error("battery_kw", "type") == 10 / 20
    assert round(leakage.error("chp_upkeep", "type"), 9) == 0.5
    assert (leakage.exact("battery_kw", "type"), leakage.exact("chp_upkeep", "type")) == (1, 0)


def test_nothing_is_read_from_random_replies():
    rng = np.random.default_rng(0)
    exchange = 100 * rng.random((50, 2, 96))
    marginal = rng.uniform(0.8, 1.2, exchange.shape) * [[0.1], [0.4]]
    assert readings.chp_upkeep(marginal, (0.008, 0.03)) is None
    assert readings.discomfort_cost(marginal, (0.012, 0.06)) is None
    assert readings.battery_kw(exchange[0], exchange, marginal, (10, 60)) is None
