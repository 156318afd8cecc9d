import numpy as np
import pytest
from local_agents import LocalAgents
from typer.testing import CliRunner

from agent_kit.runtime.journal import pack_snapshot, unpack_snapshot
from flexmarket.cli import app
from hub_agent.reply_noise import NOISY_ROUNDS, NoisyHub, ReplyNoise
from protocol.rounds import Answer, Question

STEPS = 2000
CONNECTION = (100, 10)


class Steady:
    start = ""
    steps, step_minutes = STEPS, 15

    def __init__(self, kw=20, m3h=5):
        self.exchange = np.ones((1, 2, STEPS)) * [[kw], [m3h]]

    def answer(self, question):
        return Answer("ok", self.exchange)

    def snapshot(self):
        return {}

    def restore(self, snapshot):
        assert snapshot == {}


def noisy(hub=None, level=0.1, secret="secret"):
    return NoisyHub(hub or Steady(), CONNECTION, ReplyNoise(level, secret))


def ask(hub, phase="relax", price=0.0):
    ones = np.ones((1, 2, STEPS))
    return hub.answer(Question(1, phase, 5, ("a",), price * ones, 3 * ones, ones))


def test_the_noise_has_its_size_decays_and_ends():
    hub, truth = noisy(), Steady().exchange
    for age in range(NOISY_ROUNDS):
        answer = ask(hub, "relax" if age < 12 else "settle")
        assert answer.status == "adjusting"
        spread = (answer.exchange - truth).std(axis=2)[0]
        assert spread == pytest.approx(0.8**age * np.array([10, 1]), rel=0.08)
    last = ask(hub, "settle")
    assert last.status == "ok" and (last.exchange == truth).all()
    ask(hub, "open")
    assert ask(hub).status == "adjusting"


@pytest.mark.parametrize("phase", ["open", "certify"])
def test_the_schedules_stay_exact(phase):
    answer = ask(noisy(), phase)
    assert answer.status == "ok" and (answer.exchange == Steady().exchange).all()


def test_the_commit_reply_only_repeats_the_target():
    assert (ask(noisy(), "commit").exchange == 3).all()


@pytest.mark.parametrize("exchange", [(100, 10), (-100, 0)])
def test_a_reply_stays_within_the_connection(exchange):
    power, gas = ask(noisy(Steady(*exchange), level=0.5)).exchange[0]
    assert abs(power).max() == 100 and gas.min() >= 0 and gas.max() <= 10
    assert power.std() > 10


def test_a_failure_is_passed_on():
    hub = Steady()
    hub.answer = lambda _: Answer("infeasible")
    assert ask(noisy(hub)) == Answer("infeasible")


def test_the_noise_follows_from_the_secret_and_the_question():
    first = ask(noisy()).exchange
    assert (ask(noisy()).exchange == first).all()
    for other in (ask(noisy(secret="another")), ask(noisy(), price=0.01)):
        assert abs(np.corrcoef(other.exchange[0, 0], first[0, 0])[0, 1]) < 0.1


def test_a_restarted_hub_goes_on_with_the_same_noise():
    hub, restarted = noisy(), noisy()
    for _ in range(5):
        ask(hub)
    restarted.restore(unpack_snapshot(pack_snapshot(hub.snapshot())))
    assert (ask(restarted).exchange == ask(hub).exchange).all()


@pytest.mark.parametrize("study_case", [2, 5])
def test_no_tolerance_lets_a_run_stop_on_a_noisy_reply(hourly_case, tmp_path, study_case):
    agents = LocalAgents(hourly_case, tmp_path)
    name, connection = agents.market.hubs[0], tuple(agents.market.connection[0])
    agents.hubs[name] = NoisyHub(agents.hubs[name], connection, ReplyNoise(0.001, "secret"))
    summary = agents.clear(tolerance=1000, study_case=study_case)
    assert summary["status"] == "converged"
    assert sum(record.phase in ("relax", "settle") for record in agents.records) > NOISY_ROUNDS


@pytest.mark.parametrize("level", ["-0.1", "0.6", "nan"])
@pytest.mark.parametrize("command", ["run", "hub"])
def test_a_level_out_of_range_is_refused(tmp_path, command, level):
    words = [command, "small", "--out", str(tmp_path / "out"), "--reply-noise", level]
    result = CliRunner().invoke(app, words)
    assert result.exit_code == 2 and "0.5" in result.output
    assert not (tmp_path / "out").exists()
