"""A hub whose schedules come from its owner's class, as docs/own-optimiser.md has it."""

import re

import pytest
from command_line import call, call_line
from pytest import approx
from rolling_case import Disturbed
from tiny_case import scheduled_case, write_case, write_steps

import flexmarket
from flexmarket.day_ahead import make_day_ahead
from hub_agent.devices.registry import use_device_files
from hub_agent.rolling.folder import HubFolder

ENGINE = '''\
import numpy as np
from flexmarket.optimiser import Optimiser, Schedule

class Engine(Optimiser):
    """It gives 20 kW or nothing, at 0.12 per kWh."""
    per_kwh = 0.12
    def schedule(self, on):
        return Schedule(p_kw=-20 * on, cost=self.per_kwh * 20 * on, series={"on": on})

    def wish(self, terms):
        price, target, penalty = terms.price[0], terms.target[0], terms.penalty[0]
        on = (((price - 0.12) / (penalty + 1e-12) - target) / 20).clip(0, 1)
        if terms.delivered:
            on[: terms.delivered] = terms.agreed.series["on"][: terms.delivered]
        return on

    def respond(self, terms):
        return terms.committed or self.schedule(self.wish(terms))

    def commit(self, terms):
        return self.schedule(self.wish(terms).round())
'''
SHORT = {"forecast": {"load": 100}, "measured": {"load": [130, 105]}}


def engine_case(folder, text=ENGINE, **keys):
    """The class is sound while the day-ahead schedule is made, and then becomes `text`. Its owner
    keeps that schedule."""
    file = folder / "engine.py"
    file.write_text(ENGINE)
    use_device_files([file])
    hubs = {"farm": {"optimiser": {"type": "Engine"} | keys}}
    case = scheduled_case(folder / "case", 2, hubs=hubs, **SHORT)
    if text != ENGINE:
        file.write_text(text)
        (case / "hubs/farm/day_ahead.json").unlink()
    return case


def run_engine(folder, text=ENGINE, **given):
    case, file = engine_case(folder, text), folder / "engine.py"
    return flexmarket.run(case, folder / "out", in_process=True, devices=file, **given)


@pytest.mark.parametrize("rolling", [None, 60])
def test_an_on_off_choice_is_relaxed_then_made_and_then_kept(tmp_path, rolling):
    """The grid's premium is 0.05 and the engine's 0.02. It runs where 30 kW are short, for 0.40,
    and the grid gives the other 10 kW and the 5 kW of the second hour, for 0.75. Relaxed, the
    engine would give those 5 kW too, and save 0.15."""
    result = run_engine(tmp_path, rolling=rolling)
    assert result.converged and result.summary["system_cost"] == approx(1.15, abs=2e-3)
    assert result.table("hubs/farm/schedule")["on"].tolist() == [1, 0]
    own = result.agent_summary("hubs/farm")
    assert (own["payment"], own["cost_increase"]) == approx((1.0, 0.4), abs=5e-3)
    assert rolling or result.summary["lower_bound"] == approx(1.0, abs=0.02)


def test_an_edit_to_the_class_asks_for_a_new_day_ahead_schedule(tmp_path):
    """A standing cost of 1 a step is no cost of the market, which stays at the 1.15 above."""
    engine_case(tmp_path)
    (tmp_path / "engine.py").write_text(ENGINE.replace("cost=", "cost=1 + "))
    run = "flexmarket run case --devices engine.py --in-process --out out"
    for line in ("flexmarket check case --devices engine.py", run):
        assert "made before the optimiser's file changed" in call_line(line, tmp_path, 2).stderr
    with pytest.raises(flexmarket.InputError, match="made before the optimiser's file changed"):
        use_device_files([tmp_path / "engine.py"])
        HubFolder(tmp_path / "case/hubs/farm")  # as on its owner's machine
    call_line("flexmarket day-ahead case --devices engine.py", tmp_path)
    call_line(run, tmp_path)
    assert flexmarket.read_result(tmp_path / "out").summary["system_cost"] == approx(1.15, abs=2e-3)


def test_another_path_and_other_line_ends_are_no_edit(tmp_path):
    engine_case(tmp_path)
    (tmp_path / "moved.py").write_text(ENGINE, newline="\r\n")
    call_line("flexmarket check case --devices moved.py", tmp_path)


def test_before_study_case_3_it_keeps_its_day_ahead_schedule(tmp_path):
    result = run_engine(tmp_path, study_case=2)
    assert result.summary["system_cost"] == approx(35 * 0.05, abs=2e-3)
    assert not result.summary["hubs_dropped"] and not result.table("hubs/farm/schedule")["on"].any()


@pytest.mark.slow
def test_the_report_draws_it_as_one_device(tmp_path):
    result = run_engine(tmp_path)
    assert result.table("hubs/farm/devices")["power_kw"].tolist() == [20, 0]
    call_line("flexmarket report out", tmp_path)
    assert "Engine" in (tmp_path / "out/report.html").read_text()
    for name in ("technologies", "hub-farm"):
        assert "Engine" in result.figure(name).csv


def test_central_refuses_it(tmp_path):
    engine_case(tmp_path)
    done = call_line("flexmarket central case --devices engine.py --out out", tmp_path, 2)
    assert "needs a model, and farm has an optimiser of its own" in done.stderr
    assert not (tmp_path / "out").exists()


def test_a_series_that_changes_between_gates_reaches_the_class_from_then_on(tmp_path):
    (tmp_path / "load.py").write_text(
        "from flexmarket.optimiser import Optimiser, Schedule\n"
        "class Load(Optimiser):\n"
        "    def __init__(self, hub): self.hub, self.kw = hub, hub.series['demand_kw']\n"
        "    def respond(self, terms): return Schedule(self.kw)\n"
    )
    use_device_files([tmp_path / "load.py"])
    hubs, short = {"farm": {"optimiser": {"type": "Load"}}}, {"measured": {"load": 130}}
    case = write_case(tmp_path / "case", 4, hubs=hubs, forecast={"load": 100}, **short)

    def demand(kw):
        write_steps(case / "hubs/farm/series.csv", 4, demand_kw=kw)

    demand(5)
    make_day_ahead(case)
    summary = Disturbed(case, tmp_path / "out", {2: lambda: demand(8)}).clear(rolling=120)
    assert summary["status"] == "converged"
    assert not any(gate["hubs_missing"] for gate in summary["gates"])
    result = flexmarket.read_result(tmp_path / "out")
    assert result.table("hubs/farm/exchange")["p_kw"].tolist() == [5, 5, 8, 8]
    assert result.agent_summary("hubs/farm")["payment"] == approx(-2 * 3 * 0.05, abs=2e-3)


RESPOND = "terms.committed or self.schedule(self.wish(terms))"
BOUND = "    def commit("
IN_ROUNDS = "terms.penalty.any()"


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        (RESPOND, "1 / 0", ", line 18: Engine.respond raised ZeroDivisionError: division by zero"),
        (".round()", ".rund()", ", line 21: Engine.commit raised AttributeError"),
        ("target[0]", "target[2]", ", line 11: Engine.respond raised IndexError"),
        (RESPOND, "[0, 0]", ": Engine.respond must return a Schedule, not list"),
        (RESPOND, "Schedule([0, 0, 0])", ": Engine.respond gave p_kw the shape (3,); it must be"),
        (RESPOND, "Schedule(0, 'low')", ": Engine.respond gave no numbers as cost"),
        (RESPOND, "Schedule([0, np.nan])", ": Engine.respond gave a value of p_kw that is not fin"),
        (RESPOND, "Schedule([0, -203])", ": Engine.respond gave a p_kw at step 1 that is 3 beyond"),
        (RESPOND, "Schedule(0, 0, -1)", ": Engine.respond gave a gas_m3h at step 0 that is 1 bey"),
        ('{"on": on}', '{"On": on}', ": Engine.respond cannot have a series named 'On'"),
        ('{"on": on}', '{"step_": on}', ": Engine.respond cannot have a series named 'step_'"),
        ('{"on": on}', '{"cost": on}', ": Engine.respond cannot have a series named 'cost'"),
        (
            RESPOND,
            "__import__('sys').exit('no')",
            ", line 18: Engine.respond raised SystemExit: no",
        ),
        (RESPOND, "Schedule(0, series=None)", ": Engine.respond gave NoneType as series; it must"),
        (RESPOND, "Schedule(0, series=np.ones(2))", ": Engine.respond gave ndarray as series; it"),
        (RESPOND, "Schedule(0, 2.4)", ": Engine.respond gave cost as the one number 2.4; it must"),
        (RESPOND, "Schedule(0, [2.4])", ": Engine.respond gave cost the shape (1,); it must have"),
    ],
)
@pytest.mark.slow
def test_a_mistake_leaves_the_hub_out_and_is_named_to_its_owner(tmp_path, old, new, complaint):
    assert ENGINE.count(old) == 1
    result = run_engine(tmp_path, ENGINE.replace(old, new))
    assert result.converged and result.summary["hubs_dropped"] == ["farm"]
    told = (result.folder / "hubs/farm/explanation.txt").read_text()
    assert f"{tmp_path / 'engine.py'}{complaint}" in told
    assert "Engine" not in (result.folder / "logs/coordinator.jsonl").read_text()


@pytest.mark.parametrize("number", ["np.int64(-5)", "np.array(-5.0)"])
def test_a_bound_may_be_any_of_numpys_numbers(tmp_path, number):
    def cleared(folder, text):
        folder.mkdir()
        return run_engine(folder, ENGINE.replace(BOUND, f"    bound = lambda *_: {text}\n{BOUND}"))

    given, plain = cleared(tmp_path / "given", number), cleared(tmp_path / "plain", "-5.0")
    assert not given.summary["hubs_dropped"]
    assert given.summary["lower_bound"] == plain.summary["lower_bound"]


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        (RESPOND, f"({RESPOND}) if {IN_ROUNDS} else 0", ": Engine.respond must return a Schedule"),
        (
            RESPOND,
            f"({RESPOND}) if {IN_ROUNDS} else Schedule(0, [9, 9])",
            ": Engine.respond does not minimise its stated cost: with no penalty its schedule"
            " comes to 18, but",
        ),
        (BOUND, f"    bound = lambda *_: None\n{BOUND}", ": Engine.bound must return a finite"),
        (BOUND, f"    bound = lambda *_: 99\n{BOUND}", ": Engine.bound gave 99, but its own sched"),
        (BOUND, f"    bound = lambda *_: 1 / 0\n{BOUND}", ", line 20: Engine.bound raised ZeroDiv"),
    ],
)
def test_a_mistake_in_the_bound_costs_only_the_bound(tmp_path, old, new, complaint):
    assert ENGINE.count(old) == 1
    result = run_engine(tmp_path, ENGINE.replace(old, new))
    assert result.converged and result.summary["system_cost"] == approx(1.15, abs=2e-3)
    assert result.summary["not_computed"] == {"lower_bound": ["farm"], "lost_opportunity": ["farm"]}
    told = (result.folder / "hubs/farm/explanation.txt").read_text()
    assert f"{tmp_path / 'engine.py'}{complaint}" in told


KEEP = 'on[: terms.delivered] = terms.agreed.series["on"][: terms.delivered]'


@pytest.mark.parametrize(
    ("new", "complaint"),
    [
        ("on[0] = 0", "p_kw at step 0 that is 20"),
        ("on[0] = terms.agreed.p_kw[0] = terms.agreed.cost[0] = 0", "p_kw at step 0 that is 20"),
        (f"{KEEP}; self.per_kwh = 0.1", "cost at step 0 that is 0.4"),
    ],
    ids=["exchange", "also in its terms", "cost"],
)
def test_a_class_that_changes_the_past_misses_the_gate(tmp_path, new, complaint):
    result = run_engine(tmp_path, ENGINE.replace(KEEP, new), rolling=60)
    assert [gate["hubs_missing"] for gate in result.summary["gates"]] == [[], ["farm"]]
    told = (result.folder / "hubs/farm/explanation.txt").read_text()
    assert f"Engine.respond gave a {complaint} from what was delivered" in told


@pytest.mark.parametrize(
    ("file", "old", "new", "complaint"),
    [
        ("hub.toml", '"Engine"', '"Engin"', "optimiser.type: 'Engin' is not known .*'Engine'"),
        ("hub.toml", 'type = "Engine"', "", "optimiser.type: needs the name of your class"),
        ("hub.toml", "[optimiser]", "[pv]\ncapacity_kw = 1\n[optimiser]", "so delete pv"),
        (
            "engine.py",
            "def respond",
            "def answer",
            "Engine in .*engine.py cannot be made: .*respond",
        ),
        (
            "engine.py",
            "    def schedule",
            "    def __init__(self, hub): hub.settings['kw']\n    def schedule",
            "Engine in .*engine.py, line 7, cannot be made: KeyError: 'kw'",
        ),
        (
            "engine.py",
            "    def schedule",
            "    def __init__(self, hub): raise SystemExit('no licence')\n    def schedule",
            "Engine in .*engine.py, line 7, cannot be made: SystemExit: no licence",
        ),
        (
            "engine.py",
            "import numpy as np",
            "raise SystemExit('no')",
            "engine.py.*1.*SystemExit: no",
        ),
        ("engine.py", ".round()", ".rund()", "engine.py, line 21: Engine.commit raised Attrib"),
        ("engine.py", "def commit", "day_ahead = str\n    def commit", "Engine.day_ahead must ret"),
        (
            "engine.py",
            f"{RESPOND}\n\n    def commit",
            "Schedule([0, 0, 0])\n\n    def unused",
            "engine.py: Engine.respond gave p_kw the shape",
        ),
    ],
)
def test_a_mistake_before_the_market_is_named(tmp_path, file, old, new, complaint):
    engine_case(tmp_path)
    (path,) = tmp_path.rglob(file)
    path.write_text(path.read_text().replace(old, new))
    done = call("day-ahead", "case", "--devices", "engine.py", cwd=tmp_path)
    assert done.returncode and re.search(complaint, done.stderr), done.stderr


def test_a_case_alone_runs_no_class(tmp_path):
    engine_case(tmp_path)
    assert "give --devices FILE.py" in call_line("flexmarket check case", tmp_path, 2).stderr
