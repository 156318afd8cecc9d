"""A hub in a market on zone sums, and the questions that it refuses."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from agent_kit.runtime.journal import part_of, prefixed
from hub_agent.agent import MemberQuestion
from hub_agent.data import HubData
from hub_agent.settings import Privacy
from hub_agent.zone_noise import ZoneNoise
from protocol.errors import InputError
from protocol.gates import GateQuestion
from protocol.rounds import Answer, Array, Participant, Question, Snapshot, Verdict
from protocol.zone_sums import Sums, in_fixed_point, to_words
from protocol.zones import DISCLOSED_TO, FREE_FINALS, MaskedAnswer, MaskedQuestion


@dataclass(frozen=True)
class Owner:
    """What a hub's owner has given it."""

    hub: str
    data: HubData
    check_peer: Callable[[str], object]
    """Raises unless the hub can mask together with this one."""
    explain: Callable[[str], None]
    most_zones: int | None = None
    """If given, the hub takes part only in a market on so many zones at most."""
    allows_gates: bool = False
    """Each gate of a rolling market shows as much as a whole run."""
    noise_secret: str = field(default="", repr=False)


class MaskingHub:
    """Turns a zone's terms into the hub's own. Other questions pass, unless it requires masking."""

    def __init__(self, hub: Participant, owner: Owner) -> None:
        self._hub, self._owner = hub, owner
        self._privacy = owner.data.settings.privacy or Privacy()
        self.noise = ZoneNoise(owner.hub, owner.data, owner.noise_secret)
        self.steps, self.step_minutes, self.start = hub.steps, hub.step_minutes, hub.start
        self._day_ahead = self._last = self._anchor = np.empty(0)
        self._opened_in = 0
        self._members = ""
        """Since the last `open`; empty before the first sum."""
        self._disclosures = self._finals = 0
        """In the whole run, or since the latest gate."""
        self._delivered = 0
        self._is_final = False

    def answer(self, question: Question) -> Answer:
        is_masked = isinstance(question, MaskedQuestion)
        if why := self._refusal(question):
            self._owner.explain(f"{self._owner.hub} refused round {question.round}: {why}")
            return MaskedAnswer("failed") if is_masked else Answer("failed")
        if isinstance(question, GateQuestion):
            return self._gate(question)
        if not isinstance(question, MaskedQuestion):
            return self._hub.answer(question)
        if question.phase == "final":
            self._disclosures += self._finals >= FREE_FINALS
            self._finals, self._is_final = self._finals + 1, True
            return MaskedAnswer("ok", self._last)
        return self._open(question) if question.phase == "open" else self._step(question)

    def _gate(self, question: GateQuestion) -> Answer:
        answer = self._hub.answer(question)
        self._last, self._is_final = np.empty(0), False
        if answer.status == "ok" and question.first > self._delivered:
            self._delivered, self._disclosures, self._finals = question.first, 0, 0
        return answer

    def _open(self, question: MaskedQuestion) -> MaskedAnswer:
        answer = self._hub.answer(self._own(question))
        if answer.exchange is None:
            return MaskedAnswer(answer.status)
        self._day_ahead = self._last = self._anchor = answer.exchange
        self._opened_in = question.round
        self._members, self._is_final = "", False
        return MaskedAnswer("ok", self._last, None, self._privacy.least_zone, max(self._left, 0))

    def _step(self, question: MaskedQuestion) -> MaskedAnswer:
        assert question.shift is not None and question.penalty is not None
        self._members, noise = " ".join(question.hubs), self.noise
        if question.set_anchor:
            self._anchor = noise.on_anchor(self._last)
        share = 0 if question.anchor_share is None else question.anchor_share
        target = self._last + share * (self._anchor - self._last) + question.shift
        answer = self._hub.answer(self._own(question, target))
        if answer.exchange is None:
            return MaskedAnswer(answer.status)
        if question.phase == "commit":
            return MaskedAnswer("ok")
        is_noisy = noise.is_on and question.anchor_share is None
        x = answer.exchange
        rounded = np.rint(x / DISCLOSED_TO) * DISCLOSED_TO + 0.0  # −0.0 would show a sign
        if is_noisy:  # by the terms' place in the clearing, so that a restart changes nothing
            place = f"{self._members} {question.round - self._opened_in}".encode()
            x = noise.on_move(x, self._last, place + self._day_ahead.tobytes())
        x = in_fixed_point(x)
        squares = (((1 - share) * question.penalty * (x - self._last)) ** 2).sum(axis=2)
        self._last = x
        self._disclosures += question.disclose
        words = to_words(Sums(x[0], squares[0], int(is_noisy or answer.status != "ok")))
        return MaskedAnswer("ok", rounded if question.disclose else None, words)

    def _own(self, asked: MaskedQuestion, target: Array | None = None) -> Question:
        head = asked.round, asked.phase, asked.study_case, (self._owner.hub,)
        terms = asked.price, target, asked.penalty
        return MemberQuestion(*head, *terms, cost_factor=self.noise.cost_factor)

    @property
    def _left(self) -> int:
        return self._privacy.most_disclosures - self._disclosures

    def _refusal(self, question: Question) -> str:
        owner, phase = self._owner, question.phase
        if not isinstance(question, MaskedQuestion):
            insists = self._privacy.require_masking or owner.most_zones
            if isinstance(question, GateQuestion):
                needs = (
                    "it requires masking, and each gate shows its schedule; --rolling allows that"
                )
                return needs if insists and not owner.allows_gates else ""
            if insists and not (phase == "certify" and self._is_final):
                return (
                    "it requires masking, and this question is not masked; the market needs --zones"
                )
            return ""
        if owner.most_zones and question.zones > owner.most_zones:
            return f"the market has {question.zones} zones, and --zones allows {owner.most_zones}"
        if phase == "open":
            return ""
        if not len(self._last):
            return "the run is under way, but its journal is gone"
        if self._is_final:
            return "it has given its final schedule, and answers no more before the next `open`"
        counts = question.disclose or (phase == "final" and self._finals >= FREE_FINALS)
        if counts and self._left < 1:
            return f"most_disclosures allows {self._privacy.most_disclosures}, and this is one more"
        if phase != "final" and any(
            terms is None for terms in (question.price, question.shift, question.penalty)
        ):
            return "its terms are incomplete"
        return self._zone_fault(question)

    def _zone_fault(self, question: MaskedQuestion) -> str:
        owner, members = self._owner, question.hubs
        if owner.hub not in members or len(set(members)) < len(members):
            return "its zone must name it, and no hub twice"
        if self._members not in ("", " ".join(members)):
            return "its zone changed without a new `open`, so two sums could show their difference"
        least, with_gas = self._privacy.least_zone, len({*members} & {*question.gas_hubs})
        if len(members) < least:
            return f"its zone has {len(members)} hubs, and least_zone is {least}"
        if owner.data.settings.connection_m3h and with_gas < least:
            return f"its zone has {with_gas} hubs with gas, and least_zone is {least}"
        for peer in members:
            try:
                if peer != owner.hub:
                    owner.check_peer(peer)
            except (InputError, LookupError, ValueError) as error:
                return f"it needs the public key of {peer} for its masks: {error}"
        return ""

    def latest_cost(self) -> float:
        return self._hub.latest_cost()

    def snapshot(self) -> Snapshot:
        own: Snapshot = {
            "day_ahead": self._day_ahead,
            "last": self._last,
            "anchor": self._anchor,
            "members": np.frombuffer(self._members.encode(), dtype=np.uint8),
            "counts": np.array([self._disclosures, self._finals, self._opened_in, self._is_final]),
            "delivered": np.array([self._delivered]),
        }
        key = np.frombuffer(self.noise.key, np.uint8)  # it follows from input that may change
        return self._hub.snapshot() | prefixed("masking", own) | {"noise_key": key}

    def restore(self, snapshot: Snapshot) -> None:
        own = part_of(snapshot, "masking")
        if "noise_key" in snapshot:
            self.noise.key = snapshot["noise_key"].tobytes()
        self._last, self._anchor = own["last"].astype(float), own["anchor"].astype(float)
        self._day_ahead = own["day_ahead"].astype(float)
        self._members = own["members"].tobytes().decode()
        self._disclosures, self._finals, self._opened_in, is_final = own["counts"].tolist()
        self._is_final, self._delivered = bool(is_final), int(own["delivered"].item())
        self._hub.restore(snapshot)

    def close(self, verdict: Verdict) -> None:
        self._hub.close(verdict)
