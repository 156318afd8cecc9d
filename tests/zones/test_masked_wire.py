"""Markets on zone sums with real processes and sockets."""

import shutil
import subprocess
import sys
from collections import defaultdict
from pathlib import Path

import masking_hub
import msgpack
import numpy as np
import pytest
from held_market import Hold
from local_agents import LocalAgents
from scipy import stats
from toy_market import free_port
from typer.testing import CliRunner
from zone_case import HUBS, NEAR, STEPS

import flexmarket
from coordinator.options import Options
from coordinator.server.transcript import TRANSCRIPT_NAME, Transcript, read_transcript
from flexmarket.cli import app
from flexmarket.local.launcher import run_market
from flexmarket.privacy.audit import audit_transcript, transcript_path
from protocol.codec import decode
from protocol.keys import make_key_files
from protocol.zone_sums import WORD

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def troubled(zone_case, tmp_path_factory):
    """h01 drops out in round 8, and the run is stopped in round 20 and resumed."""
    out = tmp_path_factory.mktemp("troubled")

    def stop(record):
        if record.round == 20:
            raise KeyboardInterrupt

    hold = Hold(tmp_path_factory.mktemp("hold"), 20)
    options, arguments = Options(zones=2, link=hold.link), {"record": True, "leaves": ("h01", 8)}
    with pytest.raises(KeyboardInterrupt):
        run_market(zone_case, out, options, on_round=stop, **arguments)
    hold.release()
    return out, run_market(zone_case, out, options, resume=True, **arguments)


def replies(out):
    """Each hub's masked words, by round."""
    found = defaultdict(dict)
    for frame in read_transcript(transcript_path(out)):
        if words := getattr(decode(frame.data), "masked", None):
            found[frame.agent].setdefault(frame.round, set()).add(words)
    return found


@pytest.mark.extended
def test_a_resume_changes_nothing(troubled, zone_case, tmp_path):
    agents = LocalAgents(zone_case, tmp_path)
    agents.hub("h01").fail_from(8)
    direct, summary = agents.clear(zones=2), troubled[1]
    assert (summary["status"], summary["hubs_dropped"]) == ("converged", ["h01"])
    assert summary["system_cost"] == pytest.approx(direct["system_cost"], rel=1e-6)
    assert (summary["zones"], summary["rounds"]) == (direct["zones"], direct["rounds"])


def test_one_hubs_frames_alone_are_uniform(troubled):
    """The words underneath are far from it: most of their bytes are 0 or 255."""
    sent = b"".join(words for hub in replies(troubled[0])["h00"].values() for words in hub)
    assert len(sent) > 4000
    octets = np.frombuffer(sent, dtype=np.uint8)
    assert stats.chisquare(np.bincount(octets, minlength=256)).pvalue > 1e-7
    ones = np.unpackbits(octets.reshape(-1, 8), axis=1).mean(axis=0)
    assert abs(ones - 0.5).max() < 6 * 0.5 / np.sqrt(len(sent) / 8)


def test_no_mask_is_used_twice_across_a_drop_out_and_a_resume(troubled):
    """The last word is 0 before it is masked, so it shows the mask itself."""
    by_hub = replies(troubled[0])
    assert all(min(by_hub[hub]) < 8 < 20 < max(by_hub[hub]) for hub in HUBS if hub != "h01")
    frames = [words for hub in by_hub.values() for sent in hub.values() for words in sent]
    masks = {int(np.frombuffer(words, dtype=WORD)[-1]) for words in frames}
    assert len(masks) == len(frames) and 0 not in masks


def test_the_operator_sees_only_sums_and_rounded_disclosures(troubled):
    asks = [
        decode(frame.data)
        for frame in read_transcript(transcript_path(troubled[0]))
        if (frame.agent, frame.direction) == ("operator", "to_agent")
    ]
    terms = [ask for ask in asks if getattr(ask, "target", None)]
    assert {len(ask.target) for ask in terms if ask.phase != "certify"} == {2 * 2 * STEPS * 8}
    last = np.frombuffer([ask.disclosed for ask in terms[:-1] if ask.disclosed][-1])
    power = np.delete(last.reshape(len(HUBS), 2, STEPS), 1, axis=0)[:, 0]
    assert (power == power.round()).all()


def test_the_audit_passes(troubled):
    result = CliRunner().invoke(app, ["audit", str(troubled[0])])
    assert result.exit_code == 0, result.output
    assert "each over at least 5 hubs" in result.output and "NOT LISTED" not in result.output


EXACT = np.full(2 * STEPS, 1.234).tobytes()


@pytest.mark.parametrize(
    ("where", "change", "said"),
    [
        ("masked", {"masked": bytes(8 * (2 * STEPS + 8))}, "without its masks"),
        ("masked", {"masked": bytes(range(8 * (2 * STEPS + 8)))}, "do not cancel"),
        ("masked", {"exchange": EXACT}, "more or less than was asked for"),
        ("disclosure", {"exchange": EXACT}, "not rounded"),
        ("least_zone", {"disclosures": 1}, "more disclosures than the hub allows"),
        ("least_zone", {"least_zone": 7}, "smaller than the hub allows"),
        ("shift", {"shift": EXACT}, "other terms than another member"),
        ("shift", {"hubs": NEAR[::-1]}, "changed without a new `open`"),
        ("shift", {"gas_hubs": HUBS}, "more than the hub's own row"),
    ],
)
def test_the_audit_finds_a_planted_fault(troubled, tmp_path, where, change, said):
    transcript, is_planted = Transcript(tmp_path / TRANSCRIPT_NAME), False
    for frame in read_transcript(transcript_path(troubled[0])):
        fields = msgpack.unpackb(frame.data)
        fields_and = fields | {"disclosure": fields.get("masked") and fields.get("exchange")}
        if frame.agent == "h00" and fields_and.get(where) and not is_planted:
            fields, is_planted = fields | change, True
        transcript.add(frame.round, frame.agent, frame.direction, msgpack.packb(fields))
    transcript.close()
    assert said in " ".join(audit_transcript(tmp_path / TRANSCRIPT_NAME).findings)


def test_a_strangers_hub_masks_with_ours_and_one_of_protocol_1_is_left_out(
    zone_case, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    for agent in ("coordinator", *HUBS):
        make_key_files(Path("keys"), agent)
    Path("zones.csv").write_text("hub,zone\n" + "".join(f"{h},{h in NEAR}\n" for h in HUBS))
    address = f"127.0.0.1:{free_port()}"
    old = shutil.copy(Path(masking_hub.__file__).parent / "release/protocol1_hub.py", tmp_path)
    Path(old).write_text(Path(old).read_text().replace("step_minutes=30.0", "step_minutes=60.0"))
    flags = ["--remote=h07", "--remote=h01", "--keys=keys", f"--listen={address}", "--deadline=3"]
    with (
        subprocess.Popen(
            [sys.executable, masking_hub.__file__, zone_case / "hubs/h07", "keys", address]
        ) as stranger,
        subprocess.Popen([sys.executable, old, zone_case / "hubs/h01", address]) as first_release,
    ):
        try:
            command = ["-m", "flexmarket", "run", zone_case, "--zones=zones.csv", "--out=out"]
            done = subprocess.run([sys.executable, *command, *flags], timeout=120)
            assert (done.returncode, stranger.wait(60)) == (0, 0)
        finally:
            stranger.kill()
            first_release.kill()
    summary = flexmarket.read_result("out").summary
    assert summary["hubs_dropped"] == ["h01"] and "h07" in summary["zones"]["False"]
