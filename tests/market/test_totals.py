"""What the total summary takes from the agents' own, and how it is shown."""

import json

import pytest
from local_agents import LocalAgents
from pytest import approx
from tiny_case import cleared, scheduled_case

from flexmarket.report.result_page import build_page
from flexmarket.results.console import print_summary
from flexmarket.results.summary import write_totals
from protocol.errors import InputError

SHOP = {"power": 50, "power_shift": {"share": 0.2, "discomfort_cost": 0.01}}
GIVEN = {"hubs": {"east": SHOP, "west": SHOP}, "measured": {"load": [10, 0]}}


def rewrite(folder, **fields):
    """None takes a field out."""
    path = folder / "summary.json"
    own = json.loads(path.read_text()) | fields
    path.write_text(json.dumps({k: v for k, v in own.items() if fields.get(k, 0) is not None}))


@pytest.fixture
def out(tmp_path):
    out = cleared(tmp_path, 2, **GIVEN)[1]
    rewrite(out / "operator", unproven=0.75, uncounted_cost=12.5)
    rewrite(out / "hubs/east", lost_opportunity=1.25, make_whole=0.5)
    rewrite(out / "hubs/west", lost_opportunity=2.5, make_whole=0.125)
    return out


def shown(out, summary, capsys):
    print_summary(summary, verbose=True)
    return capsys.readouterr().out, build_page(out).html()


def test_the_amounts_are_added_up_and_shown(out, capsys):
    summary = write_totals(out, {})
    expected = {"unproven": 0.75, "uncounted_cost": 12.5, "lost_opportunity": 3.75}
    assert {key: summary[key] for key in expected} == expected
    assert summary["make_whole"] == approx(0.625)
    for text in shown(out, summary, capsys):
        assert all(part in text for part in ("0.75", "12.50", "3.75", "leaves out by default"))

    rewrite(out / "hubs/west", make_whole="much")
    with pytest.raises(InputError, match="make_whole"):
        write_totals(out, {})


def test_a_hub_of_the_first_release_leaves_those_totals_open(out, capsys):
    rewrite(out / "hubs/west", lost_opportunity=None, make_whole=None)
    summary = write_totals(out, {})
    assert summary["lost_opportunity"] is summary["make_whole"] is None
    assert summary["hub_profit"] is not None
    printed, page = shown(out, summary, capsys)
    assert "lost opportunity" not in printed
    assert "choosing freely" not in page


def test_zones_and_disclosures_are_shown(tmp_path, capsys):
    case, out = scheduled_case(tmp_path / "case", 2, **GIVEN), tmp_path / "out"
    for path in case.glob("hubs/*/hub.toml"):
        path.write_text(path.read_text() + "\n[privacy]\nleast_zone = 2\n")
    summary = LocalAgents(case, out).clear(zones={"east": "<town>", "west": "<town>"})
    assert summary["zones"] == {"<town>": ["east", "west"]}
    rounds = ", ".join(map(str, summary["disclosed_in"]))
    printed, page = shown(out, summary, capsys)
    assert rounds
    for text in (printed, page):
        assert "1 zone of 2 hubs" in text and f" {rounds}" in text
    assert "zone &lt;town&gt;" in page and "In the final round" in page
