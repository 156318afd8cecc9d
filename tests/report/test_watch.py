"""`flexmarket watch` beside real markets."""

import json
import re
import shutil
import signal
import socket
import time
from contextlib import closing
from http.client import HTTPConnection

import psutil
import pytest
from browser import ODD_TEXT, as_number, drawn, hovered
from fault_run import CASE, HUBS, Run, finish, until
from tiny_case import column
from typer.testing import CliRunner
from zone_case import NEAR, write_zone_case

from coordinator.live import LIVE_FILE
from flexmarket.cli import app
from flexmarket.watch.server import LiveState
from protocol.errors import SetupError


@pytest.fixture
def run(tmp_path):
    with Run(tmp_path / "run", []) as run:
        yield run


def watch(run, folder):
    process = run.start("watch", folder, "--port", 0, output="watch.txt")
    until(lambda: (run.folder / "watch.txt").exists() and run.output("watch.txt"), "its address")
    return process, re.search(r"http://\S+", run.output("watch.txt"))[0]


def stopped_after(run, hub, number):
    """The hub's process, which is stopped once that round has been asked."""
    until(lambda: any(one["round"] >= number for one in run.events("coordinator", "asking")), hub)
    line = (run.out / "logs" / f"{hub}.jsonl").read_text().splitlines()[0]
    process = psutil.Process(json.loads(line)["pid"])
    process.suspend()
    return process


def sees(tab, selector, text):
    tab.locator(selector, has_text=text).first.wait_for()


def round_shown(tab):
    return int(re.search(r"Round (\d+)", tab.inner_text("#status .verdict"))[1])


def state(folder):
    return "".join(json.loads(LiveState(folder).json())["sections"].values())


def files(folder):
    return {path: path.stat().st_mtime_ns for path in folder.rglob("*")}


@pytest.mark.slow
def test_the_page_follows_a_run_to_its_verdict(run, tab, small):
    case = shutil.copytree(CASE, run.folder / "case")
    settings = re.sub("(?m)^currency.*", "", (case / "market.toml").read_text())
    (case / "market.toml").write_text(f'currency = "<i id=x>"\n{settings}')
    run.out.mkdir()
    _, url = watch(run, "out")
    tab.goto(url)
    sees(tab, ".verdict", "Waiting for the coordinator")
    market = run.launch(deadline_s=600, case=case)

    hub = stopped_after(run, "com01", 5)
    for process in market_processes(market):
        assert not any("vl_convert" in part.path for part in process.memory_maps())
    sees(tab, ".verdict", "waits for com01")
    sees(tab, "li.ready", "res01")
    first = round_shown(tab)
    assert {"Hubs offer", "Operator asks"} < hovered(tab, drawn(tab, "offers")).keys()
    assert "<i id=x>" in tab.text_content('[data-name="prices"] script').replace("\\u003c", "<")
    hub.resume()
    stopped_after(run, "com01", first + 10)
    tab.locator("#status .verdict", has_not_text=f"Round {first},").wait_for()
    assert round_shown(tab) > first
    hub.resume()

    finish(market, 0)
    sees(tab, ".verdict.good", "The market converged")
    tab.wait_for_timeout(500)
    tip = hovered(tab, drawn(tab, "residuals"), across=0.8)
    rounds = run.out / "coordinator/rounds.csv"
    (primal,) = column(rounds, "primal_power", round=int(tip["Round"]))
    assert as_number(tip["Power, primal"]) == pytest.approx(primal, rel=1e-5, abs=1e-9)
    assert (
        run.summary()["system_cost"]
        == json.loads((small / "summary.json").read_text())["system_cost"]
    )
    assert "To watch it: flexmarket watch out" in run.output()
    assert not (run.out / "coordinator" / LIVE_FILE).exists()
    assert tab.locator("#x").count() == 0
    assert set(tab.requests) == {f"{url}/", f"{url}/state"}
    assert tab.complaints == []


def market_processes(launcher):
    processes = psutil.Process(launcher.pid).children(recursive=True)
    assert len(processes) >= len(HUBS) + 2
    return processes


@pytest.mark.extended
def test_the_page_outlasts_a_dropped_hub_and_its_own_server(run, tab):
    run.out.mkdir()
    server, url = watch(run, "out")
    tab.goto(url)
    market = run.launch(deadline_s=600)
    stopped_after(run, "ind01", 5).kill()
    other = stopped_after(run, "com01", 25)
    sees(tab, ".verdict.open", "ind01 died")
    sees(tab, "li.left-out", "ind01")
    other.resume()
    finish(market, 0)
    sees(tab, ".verdict.caveat", "Held at their day-ahead exchange: ind01")
    drawn(tab, "hubs")
    assert tab.complaints == []

    server.send_signal(signal.SIGINT)
    finish(server, 0)
    sees(tab, ".verdict.bad", "does not answer")
    sees(tab, ".verdict.caveat", "The market converged")


@pytest.mark.extended
@pytest.mark.parametrize(
    ("flags", "words"), [(("--rolling", 120), "gate-positions"), (("--zones", 2), " ".join(NEAR))]
)
def test_every_state_of_a_run_at_gates_or_on_zones_can_be_shown(run, flags, words):
    write_zone_case(run.folder / "case")
    market, going = run.launch(*flags, deadline_s=600, case="case"), []
    while market.poll() is None:
        time.sleep(0.05)
        if 'data-name="offers"' in (text := state(run.out)):
            going.append(text)
        assert "cannot be read" not in text
    finish(market, 0)
    assert any(words in text for text in going)
    assert any(" is open, for " in text for text in going) == ("--rolling" in flags)
    assert "verdict good" in state(run.out)


@pytest.mark.slow
def test_odd_names_stay_text_and_nothing_private_shows(run, tab, copy):
    path = copy / "coordinator/summary.json"
    odd = {"case": ODD_TEXT, "reason": ODD_TEXT, "hubs_dropped": [ODD_TEXT]}
    summary = json.loads(path.read_text())
    path.write_text(json.dumps(summary | odd | {"hubs": [*summary["hubs"], ODD_TEXT]}))
    whole = state(copy)
    for private in ("hubs", "operator"):
        shutil.rmtree(copy / private)
    (copy / "summary.json").unlink()
    assert state(copy) == whole
    tab.goto(watch(run, copy)[1])
    sees(tab, "li.left-out", ODD_TEXT)
    assert tab.inner_text("h1") == f"Flexibility market: {ODD_TEXT}"
    assert tab.locator("#x").count() == 0


@pytest.mark.slow
def test_the_server_only_reads_and_answers_only_to_its_own_name(run, small):
    before = files(small)
    server, url = watch(run, small)
    (listening,) = psutil.Process(server.pid).net_connections()
    assert listening.laddr.ip == "127.0.0.1"

    def status(method, path, **headers):
        with closing(HTTPConnection(url.removeprefix("http://"))) as connection:
            connection.request(method, path, headers=headers)
            return connection.getresponse().status

    assert status("GET", "/state") == status("GET", "/", Host="localhost:1") == 200
    assert status("GET", "/state", Host="elsewhere.example") == 403
    assert status("GET", "/summary.json") == 404
    assert status("POST", "/state") == 501
    assert files(small) == before


def test_a_damaged_table_is_named_on_the_page(copy):
    (copy / "coordinator/rounds.csv").write_text("round,seconds\n1,x\n")
    assert "rounds.csv, row 2, field seconds" in state(copy)


def test_bad_input_is_named(small, tmp_path):
    def start(*words):
        CliRunner().invoke(app, ["watch", *map(str, words)], catch_exceptions=False)

    with pytest.raises(SetupError, match="no such folder"):
        start(tmp_path / "none")
    with pytest.raises(SetupError, match="holds no coordinator's results"):
        start(CASE)
    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(SetupError, match="in use"):
        start(small, "--port", taken.getsockname()[1])
