"""The Compose file's own commands, run as plain processes on folders in place of the mounts."""

import json
import os
import shutil
import socket
import subprocess
import sys
import time
from pathlib import Path

import pytest

from flexmarket.deploy import chores, summary_service
from flexmarket.watch.server import LiveState
from protocol.keys import make_key_files, read_key_pair, read_public_key

AGENTS = ("coordinator", "operator", "res01", "com01", "ind01")
ME = f"{os.getuid()}:{os.getgid()}"


@pytest.fixture
def service_exit(deploy, tmp_path, monkeypatch):
    monkeypatch.setattr(summary_service, "_POLL_S", 0.05)
    (tmp_path / "results").mkdir()
    for agent in AGENTS:
        for kind in ("keys", "out"):
            (tmp_path / kind / agent).mkdir(parents=True)

    def run(name, *flags):
        return chores.main([name, "--format=1", "--name=case", f"--user={ME}", *flags], tmp_path)

    return run


def names(folder):
    return {path.name for path in Path(folder).iterdir()}


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("flock"), reason="needs util-linux's flock")
def test_the_services_clear_a_market_into_a_new_folder(deploy, service_exit, capsys):
    services = deploy("--seed=3", "--study-case=4")["services"]
    Path("results/case-1").mkdir()
    assert service_exit("setup") == 0
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"

    def start(agent):
        service = services.get(agent) or services[f"hub-{agent}"]
        data = "case" if agent == "coordinator" else service["volumes"][0]["source"]
        places = {"/data": data, "/out": f"out/{agent}", "/keys": f"keys/{agent}"}
        places |= {"0.0.0.0:7470": address, "coordinator:7470": address}
        words = [*service["entrypoint"][:-1], sys.executable, "-m", "flexmarket"]
        parts = (word.rpartition("=") for word in [*words, *service["command"]])
        return subprocess.Popen([flag + is_ + places.get(it, it) for flag, is_, it in parts])

    processes = [start(agent) for agent in AGENTS]
    try:
        while not Path("out/coordinator/logs").exists():
            assert processes[0].poll() is None
            time.sleep(0.05)
        key = Path("keys/res01/res01.key").read_bytes()
        assert service_exit("setup") == 0  # as a second `up` would
        assert "still running" in capsys.readouterr().out
        assert Path("keys/res01/res01.key").read_bytes() == key
        assert service_exit("summary") == 0
        assert [process.wait(30) for process in processes] == [0] * 5
    finally:
        for process in processes:
            process.kill()
            process.wait()
    summary = json.loads(Path("results/case-2/summary.json").read_text())
    assert (summary["status"], summary["results_missing"]) == ("converged", [])
    assert (summary["seed"], summary["options"]["study_case"]) == (3, 4)
    assert summary["currency"] == "$"
    assert summary["hub_receipts"] > 1  # hubs are paid only for moving
    assert names("results/case-2/logs") == {f"{agent}.jsonl" for agent in AGENTS}
    assert not names("results/case-1")
    (kept,) = Path("out").glob("*/*")
    assert {path.suffix for path in kept.iterdir()} == {".csv", ".json"}
    assert b"The market converged" in LiveState(Path("out/coordinator")).json()
    assert service_exit("setup") == 0
    assert not list(Path("out").glob("*/*")) and len(names("results")) == 2


def test_each_agent_gets_one_secret_and_a_new_one_each_run(service_exit):
    assert service_exit("setup") == 0
    first = read_key_pair(Path("keys/res01"), "res01")
    assert service_exit("setup") == 0
    assert read_key_pair(Path("keys/res01"), "res01") != first
    hall = Path("keys/coordinator")
    assert names(hall) == {"coordinator.key", *(f"{agent}.pub" for agent in AGENTS)}
    for agent in AGENTS[1:]:
        own = Path("keys", agent)
        assert names(own) == {f"{agent}.key", f"{agent}.pub", "coordinator.pub"}
        assert (own / f"{agent}.key").stat().st_mode & 0o777 == 0o600
        assert read_public_key(hall, agent) == read_key_pair(own, agent).public
        assert read_public_key(own, "coordinator") == read_key_pair(hall, "coordinator").public


def test_with_zones_each_hub_also_gets_the_other_hubs_public_keys(service_exit):
    assert service_exit("setup", "--zones") == 0
    hubs = AGENTS[2:]
    assert names("keys/operator") == {"operator.key", "operator.pub", "coordinator.pub"}
    for hub in hubs:
        own = Path("keys", hub)
        assert names(own) == {f"{hub}.key", "coordinator.pub", *(f"{peer}.pub" for peer in hubs)}
        for peer in hubs:
            assert read_public_key(own, peer) == read_key_pair(Path("keys", peer), peer).public


def test_in_a_sealed_market_the_operator_and_the_hubs_know_one_another(service_exit):
    assert service_exit("setup", "--zones", "--sealed") == 0
    for agent in AGENTS[1:]:
        assert names(f"keys/{agent}") == {f"{agent}.key", *(f"{peer}.pub" for peer in AGENTS)}


def test_given_keys_serve_a_remote_hub(service_exit):
    for folder in ("keys/res01", "out/res01", "case/hubs/res01"):
        shutil.rmtree(folder)
    for agent in ("coordinator", "res01"):
        make_key_files(Path("given"), agent)
    assert service_exit("setup", "--remote=res01") == 0
    for agent in ("coordinator", "res01"):
        wanted = read_public_key(Path("given"), agent)
        assert read_public_key(Path("keys/coordinator"), agent) == wanted
    assert not list(Path("keys").rglob("res01.key"))


def test_of_a_run_cut_short_each_agents_own_files_are_kept(service_exit, capsys):
    for path in ("hubs/res01/storage.csv", "hubs/com01/storage.csv", "logs/res01.jsonl"):
        Path("out/res01", path).parent.mkdir(parents=True)
        Path("out/res01", path).write_text("left")
    Path("out/res01/hubs/res01/link").symlink_to(Path("case/market.toml").resolve())
    assert service_exit("setup") == 0
    assert "cut short" in capsys.readouterr().out
    kept = {str(path) for path in Path("results").rglob("*") if path.is_file()}
    assert kept == {"results/case-1/hubs/res01/storage.csv", "results/case-1/logs/res01.jsonl"}
    assert not names("out/res01")


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can give files away")
def test_results_belong_to_the_owner_of_the_case(service_exit):
    os.chown("case", 4321, 4322)
    assert service_exit("setup", "--user=10001:10001") == 0
    assert Path("keys/res01/res01.key").stat().st_uid == Path("out/res01").stat().st_uid == 10001
    Path("out/operator/logs").mkdir()
    Path("out/operator/logs/operator.jsonl").touch()
    assert service_exit("summary") == 1
    paths = [Path("results"), *Path("results").rglob("*")]
    assert [(path.stat().st_uid, path.stat().st_gid) for path in paths] == [(4321, 4322)] * 4


def link_out():
    Path("case/hubs/res01/prices.csv").rename("case/prices.csv")
    Path("case/hubs/res01/prices.csv").symlink_to("../../prices.csv")


@pytest.mark.parametrize(
    ("spoil", "flag", "message"),
    [
        (lambda: Path("case/hubs/res01/hub.toml").unlink(), "--name=case", "hub.toml"),
        (lambda: Path("out/res01").rmdir(), "--name=case", "run `flexmarket deploy` again"),
        (lambda: Path("case/market.toml").chmod(0o600), "--user=77:77", "cannot be read by"),
        (link_out, "--name=case", "is a link out of"),
        (lambda: None, "--user=me", "write two numbers"),
        (lambda: None, "--format=2", "add --build"),
    ],
)
def test_setup_stops_a_market_that_could_not_run(service_exit, capsys, spoil, flag, message):
    spoil()
    assert service_exit("setup", flag) == 2
    assert message in capsys.readouterr().err
    assert not names("keys/operator")
