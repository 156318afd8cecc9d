import msgpack
import pytest
from typer.testing import CliRunner

from coordinator.server.transcript import TRANSCRIPT_NAME, Transcript
from flexmarket.cli import app
from flexmarket.privacy.audit import audit_transcript
from protocol.errors import InputError

RUN = "0" * 16
ROW = bytes(2 * 8 * 4)
HELLO = {"type": "hello", "agent": "a", "run": None, "round": 0, "steps": 4, "step_minutes": 15.0}
REPLY = {"type": "reply", "agent": "a", "run": RUN, "round": 1, "status": "ok", "exchange": ROW}
ASK = {
    **{"type": "ask", "run": RUN, "round": 1, "phase": "relax", "study_case": 5, "hubs": ["a"]},
    **{"price": ROW, "target": ROW, "penalty": ROW, "bound_price": None},
    **{"held": [], "anchored": False},
}


def record(folder, *messages):
    transcript = Transcript(folder / TRANSCRIPT_NAME)
    for message in (HELLO, *messages):
        if isinstance(message, bytes):
            transcript.add(1, "a", "from_agent", message)
        else:
            direction = "to_agent" if message["type"] == "ask" else "from_agent"
            transcript.add(1, "a", direction, msgpack.packb({"version": 1, **message}))
    transcript.close()
    return CliRunner().invoke(app, ["audit", str(folder)])


def test_every_field_and_byte_is_counted(tmp_path):
    assert record(tmp_path, ASK, REPLY, REPLY).exit_code == 0
    audit = audit_transcript(tmp_path / TRANSCRIPT_NAME)
    # The name takes 1 + 8 bytes and the vector 2 + 64; each frame opens with one byte.
    assert ("hub", "coordinator", "reply", "exchange", "exchanges", 2, 150) in audit.rows
    assert audit.fields["coordinator", "hub", "ask", "bound_price"][0] == 0
    assert sum(row[-1] for row in audit.rows) + audit.frames == audit.bytes


@pytest.mark.parametrize(
    ("message", "said"),
    [
        (REPLY | {"cost": 4321.5}, "from a: the unlisted field cost"),
        (REPLY | {"\x1b[2J": 1}, r"the unlisted field \x1b[2J"),
        (REPLY | {"status": "battery at 4321.5 kWh"}, "no message of the protocol"),
        (ASK | {"hubs": ["a", "b"]}, "to a: more than the hub's own row"),
        (ASK | {"held": ["b"]}, "to a: more than the hub's own row"),
        (ASK | {"price": 2 * ROW}, "to a: more than the hub's own row"),
        (b"load 4321.5", "no map of named fields"),
    ],
)
def test_a_planted_leak_is_found_and_not_quoted(tmp_path, message, said):
    result = record(tmp_path, message)
    assert result.exit_code == 1
    assert said in result.output and "4321" not in result.output


def test_a_run_without_a_transcript_is_bad_input(tmp_path):
    error = CliRunner().invoke(app, ["audit", str(tmp_path)]).exception
    assert isinstance(error, InputError) and "--record" in str(error)
