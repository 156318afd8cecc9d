"""Every field that crossed the wire, counted from the raw frames of a transcript."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import msgpack

from coordinator.server.transcript import TRANSCRIPT_NAME, Frame, read_transcript
from flexmarket.privacy.mask_audit import MaskAudit
from protocol.codec import decode
from protocol.errors import SetupError
from protocol.messages import COORDINATOR, OPERATOR, RefusedError

HEADER = ("sender", "receiver", "message", "field", "holds", "frames", "bytes")

# Written out here and not taken from protocol.messages, so that a field added there is reported.
_DISCLOSED = {
    "version": "protocol version",
    "type": "kind of message",
    "agent": "sender's id",
    "run": "run id",
    "round": "round number",
    "steps": "time grid",
    "step_minutes": "time grid",
    "start": "delivery day",
    "cause": "code for a dropped hub",
    "phase": "phase",
    "study_case": "study case",
    "status": "status word",
    "reason": "refusal code",
    "dropped": "yes or no",
    "anchored": "yes or no",
    "hubs": "hub ids",
    "held": "hub ids",
    "exchange": "exchanges",
    "target": "exchanges",
    "price": "prices",
    "bound_price": "prices",
    "penalty": "penalty weights",
    "anchor_share": "penalty weights",
    "shift": "sums of exchanges",
    "masked": "masked exchanges",
    "disclosed": "rounded exchanges",
    "gas_hubs": "hub ids",
    "zone_of": "zone numbers",
    "zones": "number of zones",
    "least_zone": "the owner's limits",
    "disclosures": "the owner's limits",
    "first": "a gate's steps",
    "end": "a gate's steps",
    "known": "a gate's steps",
    "waits": "yes or no",
    "standing": "round number",
    "set_anchor": "yes or no",
    "disclose": "yes or no",
    "sealed": "encrypted exchanges or prices",
    "unreadable": "hub ids",
    "differing": "hub ids",
}
_VECTORS = ("exchange", "target", "price", "bound_price", "penalty", "shift", "anchor_share")
_UNLISTED = "NOT LISTED"
_LONGEST_NAME = 40


@dataclass
class Audit:
    frames: int = 0
    bytes: int = 0
    fields: dict[tuple[str, str, str, str], list[int]] = field(default_factory=dict)
    """(sender, receiver, message, field) -> the frames in which it has a value, and its bytes."""
    findings: dict[str, int] = field(default_factory=dict)
    """What should not have crossed -> how often it did. It quotes no value."""
    masks: MaskAudit = field(default_factory=MaskAudit)
    is_sealed: bool = False
    """Some frame was of a sealed market, so that all must be."""
    by_hub: int = 0
    """The frames that showed a value of a single hub."""

    @property
    def rows(self) -> list[tuple[str | int, ...]]:
        return [
            (*key, _DISCLOSED.get(key[-1], _UNLISTED), *counts)
            for key, counts in sorted(self.fields.items())
        ]

    @property
    def complaints(self) -> list[str]:
        return [f"{text} (frames: {count})" for text, count in self.findings.items()]

    def _find(self, text: str) -> None:
        self.findings[text] = self.findings.get(text, 0) + 1


def transcript_path(folder: Path) -> Path:
    """`folder` is a result folder or the coordinator's part of it."""
    for path in (folder / COORDINATOR / TRANSCRIPT_NAME, folder / TRANSCRIPT_NAME):
        if path.is_file():
            return path
    raise SetupError(folder, f"has no {TRANSCRIPT_NAME}; only a run with --record keeps one")


def audit_transcript(path: Path) -> Audit:
    audit = Audit()
    steps: dict[str, int] = {}
    delivered: dict[str, int] = {}
    last_phase: dict[str, str | None] = {}
    for frame in read_transcript(path):
        audit.frames += 1
        audit.bytes += len(frame.data)
        fields = _fields(frame.data)
        if fields is None:
            audit._find(f"{_route(frame)}: a frame that is no map of named fields")
            continue
        role = OPERATOR if frame.agent == OPERATOR else "hub"
        ends = (COORDINATOR, role) if frame.direction == "to_agent" else (role, COORDINATOR)
        message = _shown(fields.get("type"))
        for name, value in fields.items():
            counts = audit.fields.setdefault((*ends, message, _shown(name)), [0, 0])
            counts[0] += value is not None and value != []
            counts[1] += len(msgpack.packb(name)) + len(msgpack.packb(value))
            if name not in _DISCLOSED:
                audit._find(f"{_route(frame)}: the unlisted field {_shown(name)}")
        try:
            decoded = decode(frame.data)
        except RefusedError:
            audit._find(f"{_route(frame)}: a frame that is no message of the protocol")
            continue
        audit.is_sealed |= "sealed" in fields
        audit.by_hub += _shows_a_hub(fields, last_phase.get(frame.agent))
        last_phase[frame.agent] = fields.get("phase", last_phase.get(frame.agent))
        if message == "hello":
            steps[frame.agent] = fields["steps"]
        if message == "gate_ask":
            delivered[frame.agent] = fields["first"]
        left = steps[frame.agent] - delivered.get(frame.agent, 0) if frame.agent in steps else None
        if role == "hub":
            if _tells_of_others(frame.agent, fields, left):
                audit._find(f"{_route(frame)}: more than the hub's own row")
            for text in audit.masks.findings(frame.agent, decoded, left):
                audit._find(f"{_route(frame)}: {text}")
    if audit.masks.spoilt_sums:
        audit.findings["sums whose masks do not cancel"] = audit.masks.spoilt_sums
    if audit.is_sealed and audit.by_hub:
        audit.findings["a single hub's value in a sealed market"] = audit.by_hub
    if not audit.frames:
        raise SetupError(path, "holds no frames")
    return audit


def _fields(data: bytes) -> dict[Any, Any] | None:
    try:
        content = msgpack.unpackb(data)
    except (ValueError, TypeError, msgpack.UnpackException):
        return None
    return content if isinstance(content, dict) else None


def _shows_a_hub(fields: dict[str, Any], last_phase: str | None) -> bool:
    """Only the operator's trades by zone, and a zone's terms, may be in the clear."""
    by_hub = {
        "ask": ("target", "bound_price"),
        "reply": ("exchange",),
        "masked_reply": ("exchange",),
        "zone_ask": ("disclosed",),
        "zone_reply": ("price", "exchange") if last_phase == "open" else ("price",),
    }
    return any(fields[name] for name in by_hub.get(fields["type"], ()))


def _tells_of_others(hub: str, fields: dict[str, Any], steps: int | None) -> bool:
    named = {*fields.get("hubs", ()), *fields.get("held", ()), *fields.get("gas_hubs", ())}
    if fields["type"] == "masked_ask" and hub in fields["hubs"]:
        named -= {*fields["hubs"]}  # it needs its zone's members for the masks
    longest = max(len(fields.get(name) or b"") for name in _VECTORS)
    if fields["type"] == "zone_ask":
        return True
    return bool(named - {hub}) or (steps is not None and longest > 2 * 8 * steps)


def _route(frame: Frame) -> str:
    return f"{'to' if frame.direction == 'to_agent' else 'from'} {frame.agent}"


def _shown(name: object) -> str:
    """A name chosen by whoever sent the frame, safe to print."""
    return ascii(name).strip("'")[:_LONGEST_NAME]
