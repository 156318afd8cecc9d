"""Algorithms and methods of a user's own, through public names, on markets worked by hand."""

import textwrap
from pathlib import Path

import pytest
from command_line import call, unboxed
from pytest import approx
from rolling_case import BATTERY, battery_case
from tiny_case import CHP, scheduled_case

import flexmarket
from flexmarket.results.answers import status

EXAMPLE = Path(__file__).parents[2] / "examples" / "dual_decomposition.py"
HEAD = "import numpy as np\nfrom flexmarket.algorithm import Algorithm\n\n\n"
HEAD += "class Mine(Algorithm):\n    def clear(self, market):\n"
"""So the body of `clear` begins in line 7."""
ADMM = """
z, price = market.start.quantity, market.start.price
while not market.is_over:
    hubs = market.ask_hubs(price, z, market.unit_penalty)
    operator = market.ask_operator(price, hubs.quantity, market.unit_penalty)
    z, price = operator.quantity, operator.price
"""


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    """The operator is 30 kW short and then 30 kW over, at a premium of 0.05. The battery covers
    10 kW of each, for 0.005 a kWh. So the optimum is 40 · 0.05 + 20 · 0.005 = 2.1."""
    return scheduled_case(
        tmp_path_factory.mktemp("case"),
        2,
        forecast={"load": 100},
        measured={"load": [130, 70]},
        hubs={"store": {"battery": BATTERY}},
    )


def own(folder, body):
    (folder / "mine.py").write_text(HEAD + textwrap.indent(body.strip("\n"), " " * 8) + "\n")
    return f"{folder / 'mine.py'}:Mine"


def run(case, folder, **options):
    return flexmarket.run(case, folder / "out", **{"in_process": True} | options)


def assert_optimal(result):
    assert result.converged, result.summary["reason"]
    assert result.summary["system_cost"] == approx(2.1, abs=1e-3)
    assert result.summary["lower_bound"] == approx(2.1, abs=0.01)
    assert result.summary["physics"]["passed"] and result.summary["residual"] <= 1e-3
    exchanges = result.table("coordinator/exchanges")
    assert exchanges["p_kw"] == approx([-10, 10], abs=2e-3)
    assert exchanges["p_price"] == approx([0.05, -0.05], abs=2e-3)


def test_the_example_is_short_and_finds_the_optimum(case, tmp_path):
    assert len(EXAMPLE.read_text().splitlines()) < 60
    result = run(case, tmp_path, algorithm=f"{EXAMPLE}:DualDecomposition", record=True)
    assert_optimal(result)
    assert result.summary["bytes"] == result.table("coordinator/traffic")["bytes"].sum()
    assert call("audit", result.folder).returncode == 0
    assert "DualDecomposition" in result.report().read_text()


def test_over_sockets_it_gives_the_same_market(case, tmp_path):
    here = run(case, tmp_path / "a", algorithm=own(tmp_path, ADMM))
    apart = run(case, tmp_path / "b", algorithm=own(tmp_path, ADMM), in_process=False)
    assert_optimal(apart)
    assert all(here.summary[key] == apart.summary[key] for key in ("rounds", "system_cost"))


@pytest.mark.parametrize("method", ["standard", "linear", "log"])
def test_the_textbook_chooses_binaries_in_every_round(case, tmp_path, method):
    result = run(case, tmp_path, algorithm="textbook", method=method)
    assert_optimal(result)
    rounds = result.table("coordinator/rounds")
    assert set(rounds["phase"][1:-1]) == {"commit"}
    assert (len(set(rounds["rho_power"][1:-1])) > 1) == (method != "standard")


def test_the_textbook_starts_a_unit_once_the_price_has_risen(tmp_path):
    """At a premium of 0.1 the unit's 100 kW, for 0.02 a kWh above day-ahead, leave 20 kW to buy."""
    hubs = {"plant": {"chp": CHP | {"upkeep_cost": 0.02}}}
    given = {"premium": 0.1, "gas_premium": 0, "forecast": {"load": 100}, "measured": {"load": 220}}
    result = run(
        scheduled_case(tmp_path / "case", 1, hubs=hubs, **given), tmp_path, algorithm="textbook"
    )
    assert result.converged and result.summary["options"]["method"] == "log"
    assert result.summary["system_cost"] == approx(100 * 0.02 + 20 * 0.1, abs=1e-3)


def test_it_clears_each_gate_as_the_default_algorithm_does(tmp_path):
    case = battery_case(tmp_path / "case")
    usual = run(case, tmp_path / "a", rolling=120)
    mine = run(case, tmp_path / "b", rolling=120, algorithm=own(tmp_path, ADMM))
    assert mine.converged and len(mine.summary["gates"]) == 2
    assert mine.summary["system_cost"] == approx(usual.summary["system_cost"], abs=5e-3)


def test_noise_on_the_replies_ends_though_every_round_is_a_commitment(case, tmp_path):
    assert_optimal(run(case, tmp_path, algorithm="textbook", reply_noise=0.02))


def test_a_run_that_was_cut_off_goes_on(case, tmp_path):
    def stop(record):
        if record.round == 4:
            raise KeyboardInterrupt

    whole = run(case, tmp_path / "a", algorithm="textbook")
    with pytest.raises(KeyboardInterrupt):
        run(case, tmp_path, algorithm="textbook", on_round=stop)
    resumed = run(case, tmp_path, algorithm="textbook", resume=True)
    assert not resumed.summary["cleared_again"]
    assert all(resumed.summary[key] == whole.summary[key] for key in ("rounds", "system_cost"))


COSTS = """
price = np.array([[[0.05, -0.05], [0, 0]]])
hubs = market.ask_hubs(price, 0, 0, "relaxed")
market.ask_operator(0, hubs.quantity, 1e3, "relaxed")
raise RuntimeError(f"{market.hub_costs()[0]:.3f} {market.operator_cost():.3f}")
"""


def test_costs_can_be_asked_for_only_in_one_process(case, tmp_path):
    here = run(case, tmp_path / "a", algorithm=own(tmp_path, COSTS))
    assert here.summary["reason"].endswith("line 10: Mine raised RuntimeError: 0.100 2.000")
    apart = run(case, tmp_path / "b", algorithm=own(tmp_path, COSTS), in_process=False)
    assert "line 10: Mine asked for a cost, which never crosses" in apart.summary["reason"]


@pytest.mark.parametrize(
    ("body", "said"),
    [
        ("pass\n1 / 0", "line 8: Mine raised ZeroDivisionError"),
        ("raise SystemExit(0)", "line 7: Mine raised SystemExit"),
        ("market.ask_hubs(0, 0, np.ones(2))", "line 7: Mine gave penalty the shape (2,)"),
        ("market.ask_hubs(np.nan, 0, 1)", "line 7: Mine gave price a value that is not finite"),
        ("market.ask_operator(0, 0, -1)", "line 7: Mine gave a penalty below 0"),
        ("market.ask_hubs(0, None, 1)", "line 7: Mine gave target"),
        ("market.ask_hubs(0, 0, 1, 'free')", "line 7: Mine gave binaries='free'"),
        ("market.ask_hubs(0, 0, 1, 'fixed')", "line 7: Mine asked the hubs for fixed binaries"),
    ],
)
def test_a_mistake_is_named_with_file_and_line(case, tmp_path, body, said):
    summary = run(case, tmp_path, algorithm=own(tmp_path, body)).summary
    assert summary["status"] == "aborted" and f"mine.py, {said}" in summary["reason"]


@pytest.mark.parametrize(
    ("body", "said", "has_cost"),
    [
        ("pass", "needs whole binaries", False),
        ("while not market.is_over: market.ask_hubs(0, 0, 1)", "on both sides", False),
        (ADMM.replace("penalty)", "penalty, 'relaxed')"), "needs whole binaries", False),
        ("market.ask_hubs(0, 0, 1)\nmarket.ask_operator(0, 0, 1e-6)", "ended before", True),
        (
            "while True:\n try:\n  market.ask_hubs(0, 0, 1); market.ask_operator(0, 0, 1e-6)\n"
            " except Exception: pass",
            "not met in 30 rounds",
            True,
        ),
    ],
)
def test_only_the_stopping_rule_makes_a_run_converged(case, tmp_path, body, said, has_cost):
    summary = run(case, tmp_path, algorithm=own(tmp_path, body), max_rounds=30).summary
    assert summary["status"] == "round_limit" and summary["rounds"] <= 30
    assert said in summary["reason"]
    # The hub stays where it is, and the operator covers all 60 kWh.
    assert summary["system_cost"] == (approx(3, abs=0.01) if has_cost else None)


def test_too_few_rounds_are_not_blamed_on_the_algorithm(case, tmp_path):
    summary = run(case, tmp_path, algorithm="textbook", max_rounds=2).summary
    assert summary["status"] == "round_limit"
    assert summary["reason"] == "--max-rounds leaves no round to trade in"
    assert status(summary).note.startswith("After 1 round, ")


METHOD = "from coordinator.methods import Method, Terms\n\n\nclass Mine(Method):\n    '''Mine.'''\n"


@pytest.mark.parametrize(
    ("member", "said", "in_process"),
    [
        (
            "def for_hubs(self): return Terms(self.point.quantity, self.point.price, self.rho)",
            "line 6: Mine.for_hubs gave penalty the shape (2,); it must be (1, 2, 2)",
            False,
        ),
        ("def for_operator(self, hubs): pass", "line 6: Mine.for_operator must return Terms", True),
        ("def adapt(self, *_): pass", "line 6: Mine.adapt must return a number, not None", True),
        ("def begin(self, stage): self.nothing", "line 6: Mine raised AttributeError", True),
        (
            "def learn(self, *_): self.rho = 2",
            "line 6: Mine takes other arguments than it is given, or left",
            True,
        ),
    ],
)
def test_so_is_a_mistake_in_a_method(case, tmp_path, member, said, in_process):
    (tmp_path / "mine.py").write_text(f"{METHOD}    {member}\n")
    result = run(case, tmp_path, method=f"{tmp_path / 'mine.py'}:Mine", in_process=in_process)
    assert result.summary["status"] == "aborted" and f"mine.py, {said}" in result.summary["reason"]


@pytest.mark.parametrize(
    ("source", "flags", "said"),
    [
        ("x = 1\ndef (", "--algorithm a.py:A", "a.py, line 2: SyntaxError"),
        ("import nothing", "--method a.py:A", "a.py, line 1: ModuleNotFoundError"),
        (HEAD.replace("clear", "run") + "        pass", "--algorithm a.py:Mine", "named clear"),
        ("", "--algorithm a.py:A", "no subclass of Algorithm named A"),
        ("", "--algorithm paper", "choose one of phased, textbook"),
        ("", "--algorithm textbook --method accelerated", "one of standard, linear, log"),
        ("", "--algorithm textbook --zones 1", "needs the default algorithm"),
    ],
)
def test_what_cannot_run_is_refused_before_anything_is_written(case, tmp_path, source, flags, said):
    (tmp_path / "a.py").write_text(source)
    done = call("run", case, "--out", "out", *flags.split(), cwd=tmp_path)
    assert done.returncode == 2 and said in unboxed(done.stderr)
    assert not (tmp_path / "out").exists()
