"""A stack with `--send-data` as real processes, and `flexmarket collect` on it."""

import os
import shutil
import signal
from pathlib import Path

import pytest
from process_swarm import ProcessSwarm
from pytest import approx
from tiny_case import busy_case
from typer.testing import CliRunner

import flexmarket
from flexmarket.cli import app
from flexmarket.deploy import collect, stack
from flexmarket.deploy.packs import encrypt, pack
from protocol.errors import InputError
from protocol.keys import make_key_files, read_key_pair
from protocol.result_format import read_summary


@pytest.fixture
def start(deploy, tmp_path, monkeypatch):
    """Deploy `small` or the tiny case, and remove the case: a task has only its secrets."""
    monkeypatch.setattr(collect, "_POLL_S", 0.05)
    busy_case(tmp_path / "tiny")
    swarms = []

    def run(case, *flags):
        document = deploy("--swarm", "--send-data", *flags, case=case)
        shutil.rmtree(case)
        swarms.append(ProcessSwarm(document, tmp_path / "nodes"))
        monkeypatch.setattr(stack, "_docker", swarms[0].docker)
        return swarms[0]

    yield run
    for swarm in swarms:
        swarm.close()


def collected(*flags):
    result = CliRunner().invoke(app, ["collect", "market", *flags], catch_exceptions=False)
    return result.exit_code, result.output


def expect_same_as(local, folder):
    summary = read_summary(Path(folder))
    assert (summary["status"], summary["hubs_dropped"]) == ("converged", [])
    assert summary["system_cost"] == approx(local.summary["system_cost"], rel=1e-6)


@pytest.mark.extended
def test_the_market_gets_over_the_loss_of_hubs_the_operator_and_the_coordinator(start):
    local = flexmarket.run("case", "local", in_process=True)
    swarm = start("case")
    for lost in (["res01", "com01"], ["operator"], ["coordinator", "res01"]):
        swarm.wait_for_rows("rounds.csv", 15)
        swarm.lose(*lost)
    assert collected()[0] == 0
    expect_same_as(local, "results/case-1")
    assert set(swarm.starts.values()) == {0}
    assert Path("results/case-1/hubs/ind01/earlier/001/journal.bin").is_file()


@pytest.mark.slow
def test_results_come_whole_and_overwrite_nothing(start, files):
    local = flexmarket.run("tiny", "local", in_process=True)
    swarm = start("tiny")
    assert collected()[0] == 0
    expect_same_as(local, "results/tiny-1")
    first = files("results/tiny-1")
    assert first.keys() == files("local").keys() - {"run.json"}
    for task in swarm.tasks:
        assert files(task.folder / "tmp/out").items() <= first.items()
        assert b"profit" not in (task.folder / "stdout").read_bytes()
    assert Path("results/tiny-1/hubs/home/journal.bin").stat().st_mode & 0o777 == 0o600

    assert collected()[0] == 0 and files("results/tiny-2") == first
    with pytest.raises(InputError, match="is not empty"):
        collected("--out=results/tiny-1")
    for agent in swarm.starts:
        make_key_files(Path("others"), agent)
    with pytest.raises(InputError, match="is not the key that market runs with"):
        collected("--keys=others")
    assert files("results/tiny-1") == first and not Path("results/tiny-3").exists()

    log = swarm.newest("home").folder / "stdout"
    log.write_bytes(log.read_bytes()[:-100])
    code, said = collected("--wait=0.2")
    assert code == 1 and "Results of home are missing: its files are incomplete" in said

    forged = pack(
        {"hubs/plant/forged.csv": Path("market.yml"), "hubs/home": Path("local/hubs/home")}
    )
    log.write_bytes(encrypt(forged, read_key_pair(Path("keys"), "home")))
    code, said = collected("--out=forged")
    assert code == 1 and "refused: ['hubs/plant/forged.csv']" in said
    assert files("forged/hubs/plant") == files("results/tiny-1/hubs/plant")


@pytest.mark.extended
@pytest.mark.parametrize("is_replaced", [False, True])
def test_results_that_are_lost_after_the_verdict_are_made_again(start, is_replaced):
    """A task that Swarm had not seen to be complete is replaced, and finds no coordinator."""
    local = flexmarket.run("tiny", "local", in_process=True)
    swarm = start("tiny")
    assert swarm.wait() == [0] * 4
    swarm.lose("home")
    if is_replaced:
        swarm.start("home")
    code, said = collected("--wait=5")
    assert code == 0 and "started anew" in said
    expect_same_as(local, "results/tiny-1")
    assert read_summary(Path("results/tiny-1/earlier/001"))["results_missing"] == ["home"]


@pytest.mark.extended
def test_a_rolling_day_in_which_a_hub_loses_its_position_is_cleared_again(start):
    local = flexmarket.run("tiny", "local", rolling=30, in_process=True)
    swarm = start("tiny", "--rolling=30")
    swarm.wait_for_rows("gates.csv", 1)
    swarm.lose("home")
    assert collected()[0] == 0
    expect_same_as(local, "results/tiny-1")
    assert set(swarm.starts.values()) == {1}


@pytest.mark.slow
def test_a_market_that_did_not_converge_fails_and_keeps_its_files(start):
    swarm = start("tiny", "--max-rounds=3")
    code, said = collected()
    assert code == 1 and "did not converge: it ended round_limit" in said
    assert read_summary(Path("results/tiny-1"))["status"] == "round_limit"
    assert swarm.wait() == [0] * 4 and set(swarm.starts.values()) == {0}


@pytest.mark.slow
def test_a_market_with_a_remote_hub_is_not_started_anew(start):
    for agent in ("coordinator", "home"):
        make_key_files(Path("keys"), agent)
    swarm = start("tiny", "--remote=home", "--keys=keys", "--deadline=1")
    swarm.wait()
    swarm.lose("operator")
    code, said = collected()
    assert code == 1 and "Results of operator are missing: its task's state is lost" in said
    assert set(swarm.starts.values()) == {0}


def test_collect_gives_up_on_a_market_whose_coordinator_failed_for_good(start):
    swarm = start("tiny")
    os.killpg(swarm.newest("coordinator").process.pid, signal.SIGKILL)
    code, said = collected("--wait=0.5")
    assert code == 1 and "Gave up waiting" in said and "not known to have converged" in said
    assert "coordinator are missing: its task's state is failed" in said
    assert not list(Path("results").iterdir()) and set(swarm.starts.values()) == {0}


def test_collect_gives_up_on_a_lost_manager(start, monkeypatch):
    swarm = start("tiny")
    swarm.lose("home")
    answers = iter(range(20))

    def docker(*words):
        if next(answers, None) is None:
            raise stack.DockerError("Cannot connect to the Docker daemon")
        return swarm.docker(*words)

    monkeypatch.setattr(stack, "_docker", docker)
    code, said = collected("--wait=0.5")
    assert code == 1 and "Swarm could not be asked" in said and "anew" not in said


@pytest.mark.parametrize(
    ("script", "message"),
    [
        (None, "docker: cannot be started"),
        ("echo 'This node is not a swarm manager.' >&2; exit 1", "not a swarm manager"),
        ("exec /bin/sleep 60", "gave no answer in 1 s"),
        ("exit 0", "market: is no stack"),
        ("""echo '[{"Spec":{"Labels":{}}}]'""", "add that up with `flexmarket summary`"),
    ],
)
def test_a_docker_without_such_a_stack_is_bad_input(tmp_path, monkeypatch, script, message):
    if script:
        (tmp_path / "docker").write_text(f"#!/bin/sh\n{script}\n")
        (tmp_path / "docker").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setattr(stack, "_ANSWER_S", 1)
    with pytest.raises(InputError, match=message):
        collected()
