"""A hub in a market on zone sums, and the questions that it refuses."""

import hashlib
import hmac
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from hub_agent.agent import Hub
from hub_agent.settings import HubSettings, Privacy
from protocol.errors import InputError
from protocol.rounds import Answer, Array, Participant, Question, Verdict
from protocol.zone_sums import Sums, in_fixed_point, to_words
from protocol.zones import DISCLOSED_TO, MaskedAnswer, MaskedQuestion

_PENALTY_RANGE = 1.5
"""Until the anchor is set, each penalty is multiplied or divided by a secret factor up to this."""
_ANCHOR_OFFSET = 0.003
"""The standard deviation of the anchor's secret offset, as a share of the connection."""
_PREFIX = "masking_"


@dataclass(frozen=True)
class Owner:
    """What a hub's owner has given it."""

    hub: str
    settings: HubSettings
    secret: bytes = field(repr=False)
    check_peer: Callable[[str], object]
    """Raises unless the hub can mask together with this one."""
    explain: Callable[[str], None]
    most_zones: int | None = None
    """If given, the hub takes part only in a market on so many zones at most."""


class MaskingHub:
    """Turns a zone's terms into the hub's own. Other questions pass, unless it requires masking.

    At many steps only one member of a zone moves. The sum would then give its marginal price
    exactly, if its terms were known. So it varies them in secret: see the two constants above.
    """

    def __init__(self, hub: Participant, owner: Owner) -> None:
        self._hub, self._owner = hub, owner
        self._privacy = owner.settings.privacy or Privacy()
        self.steps, self.step_minutes, self.start = hub.steps, hub.step_minutes, hub.start
        self._last = self._anchor = np.empty(0)
        self._members = ""
        """Since the last `open`; empty before the first sum."""
        self._disclosures = self._finals = 0
        """In the whole run."""
        self._is_final = False

    def answer(self, question: Question) -> Answer:
        is_masked = isinstance(question, MaskedQuestion)
        if why := self._refusal(question):
            self._owner.explain(f"{self._owner.hub} refused round {question.round}: {why}")
            return MaskedAnswer("failed") if is_masked else Answer("failed")
        if not isinstance(question, MaskedQuestion):
            return self._hub.answer(question)
        if question.phase == "final":
            self._disclosures += self._finals > 0
            self._finals, self._is_final = self._finals + 1, True
            return MaskedAnswer("ok", self._last)
        return self._open(question) if question.phase == "open" else self._step(question)

    def _open(self, question: MaskedQuestion) -> MaskedAnswer:
        answer = self._hub.answer(self._own(question))
        if answer.exchange is None:
            return MaskedAnswer(answer.status)
        self._last = self._anchor = answer.exchange
        self._members, self._is_final = "", False
        # A second final schedule counts as a disclosure, so one is kept back for it.
        left = max(self._left - (self._finals > 0), 0)
        return MaskedAnswer("ok", self._last, None, self._privacy.least_zone, left)

    def _step(self, question: MaskedQuestion) -> MaskedAnswer:
        assert question.shift is not None and question.penalty is not None
        self._members = " ".join(question.hubs)
        if question.set_anchor:
            settings = self._owner.settings
            size = np.array([[settings.connection_kw], [settings.connection_m3h]])
            offset = self._draws(b"anchor").standard_normal(self._last.shape)
            self._anchor = self._last + _ANCHOR_OFFSET * size * offset
        share, penalty = question.anchor_share, question.penalty
        if share is None:
            share = np.zeros_like(penalty)
            draws = self._draws(question.shift.tobytes() + self._last.tobytes())
            penalty = penalty * _PENALTY_RANGE ** draws.uniform(-1, 1, penalty.shape)
        target = self._last + share * (self._anchor - self._last) + question.shift
        answer = self._hub.answer(self._own(question, target, penalty))
        if answer.exchange is None:
            return MaskedAnswer(answer.status)
        if question.phase == "commit":
            return MaskedAnswer("ok")
        x = in_fixed_point(answer.exchange)
        squares = (((1 - share) * question.penalty * (x - self._last)) ** 2).sum(axis=2)
        self._last = x
        self._disclosures += question.disclose
        rounded = np.rint(x / DISCLOSED_TO) * DISCLOSED_TO + 0.0  # −0.0 would show a sign
        words = to_words(Sums(x[0], squares[0], int(answer.status != "ok")))
        return MaskedAnswer("ok", rounded if question.disclose else None, words)

    def _own(
        self, asked: MaskedQuestion, target: Array | None = None, penalty: Array | None = None
    ) -> Question:
        hub = (self._owner.hub,)
        return Question(
            asked.round, asked.phase, asked.study_case, hub, asked.price, target, penalty
        )

    def _draws(self, purpose: bytes) -> np.random.Generator:
        digest = hmac.digest(self._owner.secret, purpose, "sha256")
        return np.random.default_rng(int.from_bytes(digest))

    @property
    def _left(self) -> int:
        return self._privacy.most_disclosures - self._disclosures

    def _refusal(self, question: Question) -> str:
        owner, phase = self._owner, question.phase
        if not isinstance(question, MaskedQuestion):
            insists = self._privacy.require_masking or owner.most_zones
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
        if self._left < 1 and (question.disclose or (phase == "final" and self._finals)):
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
        if owner.settings.connection_m3h and with_gas < least:
            return f"its zone has {with_gas} hubs with gas, and least_zone is {least}"
        for peer in members:
            try:
                if peer != owner.hub:
                    owner.check_peer(peer)
            except (InputError, LookupError, ValueError) as error:
                return f"it needs the public key of {peer} for its masks: {error}"
        return ""

    def snapshot(self) -> dict[str, NDArray[np.generic]]:
        own: dict[str, NDArray[np.generic]] = {
            "last": self._last,
            "anchor": self._anchor,
            "members": np.frombuffer(self._members.encode(), dtype=np.uint8),
            "counts": np.array([self._disclosures, self._finals, self._is_final]),
        }
        return self._hub.snapshot() | {_PREFIX + name: values for name, values in own.items()}

    def restore(self, snapshot: dict[str, NDArray[np.generic]]) -> None:
        own = {
            name.removeprefix(_PREFIX): v
            for name, v in snapshot.items()
            if name.startswith(_PREFIX)
        }
        self._last, self._anchor = own["last"].astype(float), own["anchor"].astype(float)
        self._members = own["members"].tobytes().decode()
        self._disclosures, self._finals, is_final = own["counts"].tolist()
        self._is_final = bool(is_final)
        self._hub.restore(
            {n: values for n, values in snapshot.items() if not n.startswith(_PREFIX)}
        )

    def close(self, verdict: Verdict) -> None:
        self._hub.close(verdict)


def with_masking(
    hub: Hub,
    bidder: Participant,
    check_peer: Callable[[str], object],
    most_zones: int | None = None,
) -> MaskingHub:
    """`bidder` is `hub`, or something that wraps it. The secret is a digest of the hub's settings
    and loads, so a run can be repeated; whoever knows those has no need of it."""
    data = hub.model.data
    loads = np.array(list(data.site.load_kw.values()))
    secret = hashlib.sha256(
        data.settings.model_dump_json(exclude_defaults=True).encode() + loads.tobytes()
    ).digest()
    return MaskingHub(
        bidder, Owner(hub.id, data.settings, secret, check_peer, hub.explain, most_zones)
    )
