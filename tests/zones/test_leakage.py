"""`flexmarket leakage`, and what an estimator of one's own is given."""

import pickle
import re
from pathlib import Path

import pytest
from command_line import call, call_line
from pytest import approx
from tiny_case import read_csv
from zone_case import HUBS

import flexmarket

KEEPS_ITS_VIEW = """
import pickle
from pathlib import Path

def guess(view):
    Path(view.observer).write_bytes(pickle.dumps(view))
    return {hub: {"discomfort_cost": 0.015 + 0.001 * int(hub[1:])} for hub in view.hubs}
"""


@pytest.fixture(scope="module")
def sealed(zone_case, tmp_path_factory):
    out = tmp_path_factory.mktemp("sealed")
    return flexmarket.run(zone_case, out, zones=2, sealed=True, record=True, in_process=True)


def scores(result):
    return {(row["observer"], row["knows"]): row for row in read_csv(result.folder / "leakage.csv")}


def test_each_observer_has_its_own_view_and_score(sealed, zone_case, tmp_path):
    (tmp_path / "mine.py").write_text(KEEPS_ITS_VIEW)
    done = call("leakage", sealed.folder, zone_case, "--estimator=mine.py:guess", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    rows = scores(sealed)
    assert ("coordinator", "schedules") not in rows and ("operator", "schedules") in rows
    own = rows["coordinator", "mine.py:guess"]
    assert (int(own["exact"]), int(own["of"])) == (len(HUBS), len(HUBS) + 4)

    coordinator, operator = (
        pickle.loads((tmp_path / name).read_bytes()) for name in ("coordinator", "operator")
    )
    for name in HUBS:
        hidden, shown = coordinator.hubs[name], operator.hubs[name]
        assert (hidden.day_ahead, hidden.schedules, len(hidden.replies)) == (None, (), 0)
        table = sealed.table(f"hubs/{name}/exchange")
        assert shown.day_ahead[0] == approx(table["day_ahead_p_kw"])
        assert shown.schedules[-1].exchange[0] == approx(table["p_kw"])
    assert sorted(hub for zone in coordinator.zones for hub in zone.members) == HUBS


@pytest.mark.parametrize(
    ("body", "said"),
    [
        ("return 1 / 0", "mine.py, line 2"),
        ("return [1]", "must return a dict"),
        ("return {'h99': {}}", "no hub of its view"),
        ("return {'h00': {'upkeep': 1}}", "gave 'upkeep'"),
        ("return {'h00': {'power_load': [1, 2]}}", "power_load of h00"),
    ],
)
def test_a_mistake_in_an_estimator_is_named(sealed, zone_case, tmp_path, body, said):
    (tmp_path / "mine.py").write_text(f"def guess(view):\n    {body}\n")
    done = call("leakage", sealed.folder, zone_case, "--estimator=mine.py:guess", cwd=tmp_path)
    assert done.returncode == 2 and said in done.stderr


def test_another_case_is_refused(sealed):
    done = call("leakage", sealed.folder, "small")
    assert done.returncode == 2 and "is not the case of this run" in done.stderr


def test_a_run_says_whether_its_noise_is_secret(sealed, zone_case, tmp_path):
    def run(name, **options):
        return flexmarket.run(zone_case, tmp_path / name, zones=2, in_process=True, **options)

    assert sealed.summary["noise_is_secret"] is False
    one, other = (run(name, secret_noise=True, max_rounds=6) for name in "ab")
    assert one.summary["noise_is_secret"] is True
    assert one.summary["residual"] != other.summary["residual"]
    one, other, third = (run(name, max_rounds=6, seed=int(name == "e")) for name in "cde")
    assert one.summary["residual"] == other.summary["residual"] != third.summary["residual"]


@pytest.mark.slow
def test_the_manuals_estimator_runs(tmp_path):
    text = (Path(__file__).parents[2] / "docs/privacy.md").read_text(encoding="utf-8")
    pattern = r"Save this as `(\w+\.py)`.*?```python\n(.*?)```\s*```sh\n(.*?)```"
    name, source, line = re.search(pattern, text, re.S).groups()
    (tmp_path / name).write_text(source, encoding="utf-8")
    call_line("flexmarket run small --record --in-process --out results/recorded", tmp_path)
    assert name in call_line(line, tmp_path).stdout
