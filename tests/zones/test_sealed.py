"""A market on zones whose coordinator gets no value of any single hub."""

import re
from dataclasses import replace
from itertools import pairwise

import msgpack
import numpy as np
import pytest
from command_line import call, unboxed
from pytest import approx
from zone_case import HUBS, STEPS, write_zone_case

import flexmarket
from coordinator.live import LIVE_FILE
from coordinator.options import Options
from coordinator.server.transcript import Transcript, read_transcript
from flexmarket.local import in_process
from flexmarket.local.launcher import run_market
from flexmarket.watch.view import live_page
from hub_agent.sealing import SealingHub
from protocol.keys import new_key_pair
from protocol.masks import Masks
from protocol.seals import SealError, Seals
from protocol.zones import MaskedAnswer

SEALED = {"zones": 2, "sealed": True}


def run(case, out, **options):
    return flexmarket.run(case, out, **{"in_process": True, "record": True} | SEALED | options)


def watched(case, out, **options):
    """The result, and all that the coordinator's folder and live page held along the way."""
    seen = {}

    def look(record):
        seen[f"live {record.round}"] = (out / "coordinator" / LIVE_FILE).read_bytes()
        seen[f"journal {record.round}"] = (out / "coordinator/journal.bin").read_bytes()
        if record.round % 25 == 0:
            seen[f"page {record.round}"] = live_page(out / "coordinator").html().encode()

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("coordinator.live._EVERY_S", 0)
        result = run(case, out, on_round=look, **options)
    files = [*(out / "coordinator").iterdir(), out / "logs/coordinator.jsonl"]
    return result, seen | {path.name: path.read_bytes() for path in files}


def showing_a_hub(result, contents):
    """The names of those that hold two of a hub's exchanges in a row, as numbers or as text. Any
    one number could be there by chance."""
    columns = ("p_kw", "gas_m3h", "day_ahead_p_kw", "day_ahead_gas_m3h")
    series = [result.table(f"hubs/{hub}/exchange")[name] for hub in HUBS for name in columns]
    pairs = np.array([pair for one in series for pair in pairwise(one)])
    pairs = pairs[(abs(pairs) > 1).all(axis=1) & (abs(pairs[:, 0] - pairs[:, 1]) > 0.01)]

    def readings(data):
        for kind in ("<f8", "<f4"):
            size = np.dtype(kind).itemsize
            for offset in range(size):
                yield np.frombuffer(
                    data, kind, max(len(data) - offset, 0) // size, min(offset, len(data))
                )
        rows = [line.split(b",") for line in data.splitlines()[1:]]
        if rows and all(len(row) == 6 for row in rows):  # a table by step and hub
            table = np.array([[float(cell) for cell in row[2:4]] for row in rows])
            yield table.reshape(STEPS, -1).T.ravel()
        yield np.array(re.findall(rb"-?\d+\.\d+", data), dtype=float)

    def holds_a_pair(values):
        with np.errstate(invalid="ignore"):
            at = np.flatnonzero((abs(values[:-1]) > 1) & (abs(values[:-1]) < 1e3))
            found = np.unique(np.array([values[at], values[at + 1]], dtype=float).T, axis=0)
            return any((abs(found - pair) < 1e-4).all(axis=1).any() for pair in pairs)

    latest = {re.sub(r"(?<=journal) \d+", "", name): data for name, data in contents.items()}
    return {
        name.split()[0] for name, data in latest.items() if any(map(holds_a_pair, readings(data)))
    }


@pytest.fixture(scope="module")
def sealed(zone_case, tmp_path_factory):
    return watched(zone_case, tmp_path_factory.mktemp("sealed"))


@pytest.fixture(scope="module")
def unsealed(zone_case, tmp_path_factory):
    return watched(zone_case, tmp_path_factory.mktemp("unsealed"), sealed=False)


def test_it_clears_as_the_same_market_does_unsealed(sealed, unsealed):
    own, other = sealed[0].summary, unsealed[0].summary
    assert own["status"] == "converged" and own["physics"]["passed"] and own["residual"] <= 1e-3
    for key in ("system_cost", "lower_bound", "hub_receipts"):
        assert own[key] == approx(other[key], rel=2e-3)
    assert own["operator_expense"]["hubs"] == approx(own["hub_receipts"], abs=1e-6)


def test_the_coordinator_holds_no_hubs_exchange(sealed, unsealed):
    assert showing_a_hub(*sealed) == set()
    assert showing_a_hub(*unsealed) >= {"transcript.bin", "journal.bin", "exchanges.csv"}
    assert any(name.startswith("page") for name in sealed[1])
    assert "exchanges.csv" not in sealed[1] and not (sealed[0].folder / ".keys").exists()


def test_its_table_by_zone_is_the_sum_of_the_hubs_own(sealed):
    result = sealed[0]
    for zone, members in result.summary["zones"].items():
        own = [result.table(f"hubs/{hub}/exchange") for hub in members]
        row = result.table("coordinator/zones").where(zone=int(zone))
        assert row["up_kw"] == approx(sum(t["day_ahead_p_kw"] - t["p_kw"] for t in own), abs=1e-6)
        assert row["p_price"] == approx(own[0]["p_price"], abs=1e-8)
    assert "sealed" in result.report().read_text()


def test_the_operator_has_each_hubs_schedule(sealed):
    for hub in HUBS:
        own = sealed[0].table(f"hubs/{hub}/exchange")
        known = sealed[0].table("operator/exchanges").where(hub=hub)
        for column in known.keys() - {"hub"}:
            assert known[column] == approx(own[column], abs=1e-5)


def test_the_audit_tells_a_sealed_market_from_one_that_leaks(sealed, unsealed, tmp_path):
    done = call("audit", sealed[0].folder)
    assert done.returncode == 0 and "The market was sealed" in done.stdout
    assert "was sealed" not in call("audit", unsealed[0].folder).stdout
    copy = Transcript(tmp_path / "transcript.bin")
    for frame in read_transcript(sealed[0].folder / "coordinator/transcript.bin"):
        fields = msgpack.unpackb(frame.data)
        if (frame.agent, fields["type"]) == ("h03", "reply"):  # as an unsealed hub does in certify
            fields["exchange"] = np.ones(2 * STEPS).tobytes()
        copy.add(frame.round, frame.agent, frame.direction, msgpack.packb(fields))
    copy.close()
    done = call("audit", tmp_path)
    assert done.returncode == 1 and "a single hub's value in a sealed market" in done.stderr


@pytest.mark.extended
def test_after_a_drop_out_it_clears_as_it_does_unsealed(zone_case, tmp_path):
    def without_a_hub(name, **options):
        given = {"leaves": ("h00", 20), "in_process": True}
        return run_market(zone_case, tmp_path / name, Options(zones=2, **options), **given)

    own, other = without_a_hub("a", sealed=True), without_a_hub("b")
    assert (own["status"], own["hubs_dropped"]) == ("converged", ["h00"])
    assert own["system_cost"] == approx(other["system_cost"], rel=2e-3)


@pytest.mark.slow
def test_at_gates_it_knows_only_the_zones_trades(zone_case, tmp_path):
    (own, seen), other = (
        watched(zone_case, tmp_path / "a", rolling=180),
        run(zone_case, tmp_path / "b", rolling=180, sealed=False),
    )
    assert own.converged and own.summary["system_cost"] == approx(
        other.summary["system_cost"], rel=5e-3
    )
    trades = own.table("coordinator/trades")
    assert set(trades["hub"]) == {"zone 1", "zone 2"} and np.isnan(trades["p_kw"]).all()
    assert trades["payment"].sum() == approx(own.summary["hub_receipts"], abs=1e-5)
    assert sum(gate["payment"] for gate in own.summary["gates"]) == approx(trades["payment"].sum())
    assert showing_a_hub(own, seen) == set() and call("audit", own.folder).returncode == 0
    assert own.figure("gate-positions") and own.report()


@pytest.mark.slow
@pytest.mark.parametrize("phase", ["open", "settle", "final"])
def test_what_was_sealed_still_opens_after_a_resume(zone_case, tmp_path, sealed, phase):
    def stop(record):
        if record.phase == phase:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run(zone_case, tmp_path, on_round=stop)
    summary = run(zone_case, tmp_path, resume=True, in_process=phase != "final").summary
    assert (summary["status"], summary["cleared_again"]) == ("converged", "")
    assert summary["system_cost"] == approx(sealed[0].summary["system_cost"], rel=1e-4)
    assert not summary["hubs_dropped"]


@pytest.mark.slow
def test_a_hub_that_fails_at_the_end_is_not_given_away_by_the_others_total(
    zone_case, tmp_path, monkeypatch
):
    def failing(hub, question, answer=SealingHub.answer):
        is_gone = question.phase == "final" and hub._hub._owner.hub == "h00"
        return MaskedAnswer("failed") if is_gone else answer(hub, question)

    monkeypatch.setattr(SealingHub, "answer", failing)
    result = run(zone_case, tmp_path)
    assert result.converged and result.summary["hubs_dropped"] == ["h00"]
    frames = read_transcript(tmp_path / "coordinator/transcript.bin")
    messages = (msgpack.unpackb(frame.data) for frame in frames)
    first = next(one for one in messages if one["type"] == "zone_reply" and one["sealed"])
    totals = np.frombuffer(first["exchange"]).reshape(2, -1)
    assert sorted(totals.any(axis=1)) == [False, True]


def test_a_resume_cannot_change_whether_the_noise_is_secret(zone_case, sealed):
    with pytest.raises(flexmarket.InputError, match="secret_noise was None"):
        run(zone_case, sealed[0].folder, resume=True, secret_noise=True)


@pytest.mark.extended
def test_it_works_with_a_late_hub(zone_case, tmp_path, sealed):
    summary = run(zone_case, tmp_path, round_wait=1, link="late=0.2@h07").summary
    assert summary["status"] == "converged" and summary["late_rounds"]
    assert summary["system_cost"] == approx(sealed[0].summary["system_cost"], rel=0.01)


@pytest.mark.slow
def test_a_hub_that_insists_stays_out_of_an_unsealed_market(tmp_path):
    case = write_zone_case(tmp_path / "case", {"h01": {"require_sealing": True}})
    result = run(case, tmp_path / "a", sealed=False)
    assert result.converged and result.summary["hubs_dropped"] == ["h01"]
    assert "requires sealing" in (tmp_path / "a/hubs/h01/explanation.txt").read_text()
    frames = read_transcript(tmp_path / "a/coordinator/transcript.bin")
    assert not any(msgpack.unpackb(f.data).get("exchange") for f in frames if f.agent == "h01")
    assert run(case, tmp_path / "b", max_rounds=8).summary["hubs_dropped"] == []


@pytest.mark.slow
def test_the_operator_names_a_hub_with_a_wrong_key_or_another_schedule(
    zone_case, tmp_path, monkeypatch
):
    def with_faults(plan, usual=in_process.members_of):
        members = usual(plan)
        masks, build = members["h02"].masks, members["h08"].build
        masks._shared["operator"] = bytes(32)

        def nominating_more(rejoins):
            hub = build(rejoins)
            inner = hub._hub._hub
            answer = inner.answer
            inner.answer = lambda asked: replace(one := answer(asked), exchange=one.exchange + 1)
            return hub

        return members | {"h08": replace(members["h08"], build=nominating_more)}

    monkeypatch.setattr(in_process, "members_of", with_faults)
    summary = run(zone_case, tmp_path).summary
    assert summary["status"] == "converged" and sorted(summary["hubs_dropped"]) == ["h02", "h08"]
    assert "cannot open" in summary["drop_reasons"]["h02"]
    assert "another day-ahead exchange" in summary["drop_reasons"]["h08"]


def test_a_seal_opens_only_for_its_pair_and_its_purpose():
    keys = {name: new_key_pair() for name in ("operator", "a", "b")}
    seals = {
        name: Seals(Masks(name, key.secret, lambda peer: keys[peer].public).shared_with)
        for name, key in keys.items()
    }
    values = np.arange(4.0).reshape(2, 2)
    sealed = seals["a"].seal("operator", "final", values)
    assert sealed != seals["a"].seal("operator", "final", values)
    assert seals["operator"].unseal("a", "final", sealed, 2).tolist() == values.tolist()
    changed = sealed[:-1] + bytes([sealed[-1] ^ 1])
    for opener, peer, purpose, data in (
        ("b", "a", "final", sealed),
        ("operator", "b", "final", sealed),
        ("operator", "a", "open", sealed),
        ("operator", "a", "final", changed),
    ):
        with pytest.raises(SealError):
            seals[opener].unseal(peer, purpose, data, 2)


def test_it_needs_zones(zone_case, tmp_path):
    done = call("run", zone_case, "--sealed", "--out", tmp_path / "out")
    assert done.returncode == 2 and "needs --zones" in unboxed(done.stderr)
