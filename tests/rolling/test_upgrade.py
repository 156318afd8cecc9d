"""A rolling run that is cut off under one revision of the rounds, and resumed under the next."""

from contextlib import contextmanager

import pytest
from pytest import approx
from rolling_case import BATTERY, battery_case

import flexmarket
from agent_kit.runtime.errors import NotYetError
from coordinator.server.journal import read_entries
from hub_agent.agent import Hub
from operator_agent.agent import Operator
from operator_agent.dispatch import Dispatch
from protocol.rounds import CLEARING_REVISION, POSITION_REVISIONS

pytestmark = pytest.mark.slow

WHY = "it was begun by a version of flexmarket that clears differently"
SMALL = BATTERY | {"capacity_kwh": 4, "initial_kwh": 2, "charge_kw": 2, "discharge_kw": 2}
FIVE = {f"h{n}": {"battery": SMALL, "connection_kw": 10, "power": n} for n in range(5)}


class Day:
    """It has gates at the steps 0 and 2."""

    def __init__(self, case, out, **flags):
        self.case, self.out, self.flags = case, out, flags

    def run(self):
        flags = {"rolling": 120, "in_process": True, "resume": True} | self.flags
        return flexmarket.run(self.case, self.out, **flags)

    def cut(self, phase, first, kind=Operator, answered=False):
        """When an agent of this kind is asked in `phase`, or at the next ask after its answer."""
        seen = []

        def cutting(own):
            honest = own.answer

            def answer(agent, question):
                at = getattr(question, "first", agent.position.first)
                is_due = (own, question.phase, at) == (kind, phase, first)
                if seen or (is_due and not answered):
                    raise KeyboardInterrupt
                seen.extend([question] * is_due)
                return honest(agent, question)

            return answer

        with pytest.MonkeyPatch.context() as patch, pytest.raises(KeyboardInterrupt):
            for own in (Operator, Hub):
                patch.setattr(own, "answer", cutting(own))
            self.run()


@contextmanager
def under_revision(revision):
    with pytest.MonkeyPatch.context() as patch:
        for module in ("coordinator.server.journal", "coordinator.server.replay"):
            patch.setattr(f"{module}.CLEARING_REVISION", revision)
        patch.setattr("agent_kit.runtime.session.CLEARING_REVISION", revision)
        yield


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    return battery_case(tmp_path_factory.mktemp("upgrade") / "case")


@pytest.fixture
def day(case, tmp_path):
    return Day(case, tmp_path / "out")


def cut_before_the_upgrade(day, *where, **how):
    """Returns the tables of the finished gates."""
    with under_revision(POSITION_REVISIONS[0]):
        day.cut(*where, **how)
    paths = (day.out / f"coordinator/{name}.csv" for name in ("gates", "trades"))
    return {path: path.read_text() for path in paths}


def assert_goes_on(day, traded, cleared_again):
    result = day.run()
    assert result.converged and result.summary["cleared_again"] == cleared_again
    assert [gate["hubs_missing"] for gate in result.summary["gates"]] == [[], []]
    assert not result.summary["results_missing"] and not list(day.out.rglob("earlier"))
    for path, text in traded.items():
        assert text.count("\n") > 1 and path.read_text().startswith(text)
    assert result.summary["system_cost"] == approx(3.5, abs=0.01)
    paid = result.table("coordinator/gates")["payment"].sum()
    assert result.summary["hub_receipts"] == approx(paid, abs=1e-4)


@pytest.mark.parametrize(
    ("phase", "first", "kind", "answered", "is_cleared_again"),
    [
        ("gate", 2, Hub, False, True),
        ("relax", 2, Operator, True, True),
        ("certify", 2, Operator, True, True),
        ("deliver", 4, Operator, True, False),
    ],
)
def test_the_finished_gates_stand_and_the_open_clearing_is_not_restored(
    day, monkeypatch, phase, first, kind, answered, is_cleared_again
):
    traded = cut_before_the_upgrade(day, phase, first, kind, answered)
    monkeypatch.delattr(Dispatch, "restore")
    assert_goes_on(day, traded, f"gate 2 only, as {WHY}" * is_cleared_again)


@pytest.mark.parametrize(("phase", "first"), [("gate", 2), ("deliver", 4)])
def test_a_cut_just_after_certify_keeps_what_that_round_traded(day, phase, first):
    assert_goes_on(day, cut_before_the_upgrade(day, phase, first), "")


def test_so_it_does_if_the_operator_must_then_wait_for_its_measurements(day, monkeypatch):
    traded, honest, waits = cut_before_the_upgrade(day, "gate", 2), Operator.answer, [NotYetError]

    def answer(operator, question):
        if question.phase == "gate" and waits:
            raise waits.pop()
        return honest(operator, question)

    monkeypatch.setattr(Operator, "answer", answer)
    assert_goes_on(day, traded, "")


@pytest.mark.parametrize("phase", ["gate", "settle"])
def test_the_finished_gates_stand_on_zones(tmp_path, phase):
    day = Day(battery_case(tmp_path / "case", hubs=FIVE), tmp_path / "out", zones=1)
    traded = cut_before_the_upgrade(day, phase, 2)
    assert_goes_on(day, traded, f"gate 2 only, as {WHY}" * (phase != "gate"))


@pytest.mark.parametrize("before", ["gate", "relax"])
@pytest.mark.parametrize(("phase", "kind"), [("gate", Hub), ("settle", Operator)])
def test_after_a_second_cut_nothing_more_is_cleared_again(day, before, phase, kind):
    traded = cut_before_the_upgrade(day, before, 2)
    day.cut(phase, 2, kind)
    assert read_entries(day.out / "coordinator")[0]["revision"] == CLEARING_REVISION
    assert_goes_on(day, traded, f"gate 2 only, as {WHY}" * (before != "gate"))
    said = (day.out / "logs/coordinator.jsonl").read_text()
    assert said.count("is cleared again") == (before != "gate")


@pytest.mark.parametrize(
    ("revision", "rolling", "phase", "first"),
    [
        (POSITION_REVISIONS[0], None, "settle", 0),
        (POSITION_REVISIONS[0], 120, "gate", 0),
        (POSITION_REVISIONS[0], 120, "settle", 0),
        (POSITION_REVISIONS[0] - 1, 120, "settle", 2),
        (CLEARING_REVISION + 1, 120, "settle", 2),
    ],
)
def test_without_a_gate_that_can_be_read_the_run_starts_again(day, revision, rolling, phase, first):
    day.flags["rolling"] = rolling
    with under_revision(revision):
        day.cut(phase, first)
    result = day.run()
    assert result.converged and result.summary["cleared_again"] == WHY
    assert read_entries(day.out / "coordinator")[0]["revision"] == CLEARING_REVISION
