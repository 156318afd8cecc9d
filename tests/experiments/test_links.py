"""Delay, loss and shortened replies, and links of a user's own."""

import numpy as np
import pytest
from command_line import call, call_line, unboxed
from pytest import approx
from tiny_case import read_csv

import flexmarket
from coordinator.links import BuiltInLink
from flexmarket.links import Message

HEAD = "from dataclasses import replace\n\n\ndef mine(message, rng):\n    "


def run(case, out, **options):
    return flexmarket.run(case, out, in_process=True, **options)


def figures(result, *keys):
    return [result.summary[key] for key in keys]


@pytest.fixture(scope="module")
def plain(stores, tmp_path_factory):
    return run(stores, tmp_path_factory.mktemp("plain"))


def test_a_delay_changes_only_the_time_and_the_slowest_hub_sets_it(stores, tmp_path, plain):
    result = run(stores, tmp_path, link=["delay=0.25", "delay=10@s3,s4"])
    same = ("rounds", "system_cost", "bytes")
    assert figures(result, *same) == figures(plain, *same)
    assert result.summary["simulated_s"] == approx(plain.summary["rounds"] * 2 * 10.25)
    assert plain.summary["simulated_s"] is None


def test_a_lost_message_costs_its_retry_and_its_bytes(stores, tmp_path, plain):
    (tmp_path / "a.py").write_text(
        "lost = []\n" + HEAD + "if message.round == 3 and not message.to_hub and not lost:\n"
        "        return lost.append(message)\n    return message\n"
    )
    result = run(stores, tmp_path / "out", link=[f"{tmp_path / 'a.py'}:mine@s2", "retry=7"])
    assert figures(result, "rounds", "system_cost") == figures(plain, "rounds", "system_cost")
    assert figures(result, "simulated_s", "messages") == [7, plain.summary["messages"] + 2]
    once = plain.table("coordinator/traffic").where(round=3, agent="s2")["bytes"].sum()
    assert result.summary["bytes"] == plain.summary["bytes"] + once


def test_losses_follow_the_seed(stores, tmp_path):
    seeds = (1, 1, 2)  # the case's imbalance is measured, so the seed changes nothing else
    runs = [run(stores, tmp_path / str(at), seed=s, link="loss=0.2") for at, s in enumerate(seeds)]
    first, again, other = (figures(one, "simulated_s", "messages") for one in runs)
    assert first == again != other


def test_a_hub_whose_link_loses_everything_is_dropped(stores, tmp_path):
    result = run(stores, tmp_path, link="loss=1,retry=60@s6")
    assert result.converged and result.summary["hubs_dropped"] == ["s6"]


def test_bits_code_the_change_since_the_last_reply():
    previous = np.array([[100.0, 100, 100, 100], [5, 5, 5, 5]])
    exchange = previous + np.array([[3, -1.2, 0.4, 0], [0, 0, 0, 0]])
    sent = Message("a", False, 2, "relax", 100, exchange=exchange, previous=previous)
    carried = BuiltInLink(bits=3)(sent, np.random.default_rng(0))
    assert carried.exchange.tolist() == [[103, 99, 100, 100], [5, 5, 5, 5]]  # from −3 to 3 steps
    assert carried.size == 100 - 8 * 8 + 3 + 16


@pytest.mark.parametrize(("link", "tolerance"), [("bits=6", 1e-3), ("rounding=0.07", 0.5)])
def test_shortened_replies_end_on_the_exact_schedules(stores, tmp_path, cost, link, tolerance):
    result = run(stores, tmp_path, link=link, tolerance=tolerance)
    assert result.converged and not result.summary["hubs_dropped"]
    assert result.summary["system_cost"] == approx(cost, abs=0.02)
    cleared = result.table("coordinator/exchanges").where(hub="s2")["p_kw"]
    assert result.table("hubs/s2/exchange")["p_kw"] == approx(cleared, abs=1e-8)


def test_rounding_cannot_pass_for_agreement(stores, tmp_path):
    """A battery's 4 kW arrive as 3.9, and the operator agrees to those."""
    result = run(stores, tmp_path, link="rounding=0.3", max_rounds=60)
    assert result.summary["status"] == "round_limit" and not result.summary["hubs_dropped"]
    assert result.summary["residual"] > 0.05


@pytest.mark.parametrize(
    ("body", "said"),
    [
        ("return message.nothing", "line 5: mine raised AttributeError"),
        ("return 3", "line 4: mine must return a Message or None"),
        ("return replace(message, delay_s=-1)", "line 4: mine gave a delay_s or a size below 0"),
        ("return replace(message, exchange=None)", "line 4: mine must not add an exchange"),
    ],
)
def test_a_mistake_in_a_link_is_named(stores, tmp_path, body, said):
    (tmp_path / "a.py").write_text(HEAD + body)
    summary = run(stores, tmp_path / "out", link=f"{tmp_path / 'a.py'}:mine").summary
    assert summary["status"] == "aborted" and f"a.py, {said}" in summary["reason"]


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ("--link loss=10", "loss=10: Input should be less than or equal to 1"),
        ("--link dealy=1", "is not KEY=VALUE with one of delay"),
        ("--link delay=1@s9", "no hub named s9"),
        ("--link bits=8,rounding=1", "not both"),
        ("--link bits=8 --zones 1", "cannot shorten a masked reply"),
        ("--link gone.py:link", "there is no file gone.py"),
        ("--round-wait 0", "--round-wait"),
    ],
)
def test_a_faulty_link_is_refused(stores, tmp_path, flags, said):
    done = call("run", stores, "--out", "out", "--in-process", *flags.split(), cwd=tmp_path)
    assert done.returncode == 2 and said in unboxed(done.stderr)
    assert not (tmp_path / "out").exists()


def test_the_study_names_the_fewest_bytes_that_still_clear(stores, tmp_path):
    links = "--simulate bits=8 --simulate bits=24 --simulate loss=1,retry=600 --simulate late=0.2"
    others = "--methods accelerated --hubs none --links none --zones none --in-process"
    call_line(f"flexmarket study communication {stores} {links} {others} --out out", tmp_path)
    rows = read_csv(tmp_path / "out/communication/simulated_links.csv")
    assert [(row["link"], row["round_wait_s"]) for row in rows[-2:]] == [
        ("late=0.2", ""),
        ("late=0.2", "1"),
    ]
    near = [row for row in rows if row["dearer_percent"] and float(row["dearer_percent"]) <= 0.1]
    assert len(near) < len(rows)
    (fewest,) = read_csv(tmp_path / "out/communication/fewest_bytes.csv")
    assert int(fewest["bytes"]) == min(int(row["bytes"]) for row in near) < int(rows[0]["bytes"])
