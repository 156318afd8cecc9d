"""What `flexmarket deploy` writes. scripts/docker_check.py runs it on a real Docker."""

import json
import re
import shutil
import tomllib
from pathlib import Path

import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st
from typer.main import get_command
from typer.testing import CliRunner

from coordinator.options import Options
from flexmarket.cli import app
from flexmarket.deploy.yaml_text import to_yaml
from protocol.errors import InputError
from protocol.keys import make_key_files

ROOT = Path(__file__).parents[2]
HUBS = ("res01", "com01", "ind01")


def mounts(service):
    """{source: whether it is writable}"""
    found = {}
    for volume in service["volumes"]:
        if isinstance(volume, str):
            found[volume.split(":")[0]] = not volume.endswith(":ro")
        elif volume["type"] == "bind":
            found[volume["source"]] = not volume["read_only"]
    return found


def parsed(service):
    name, *words = service["command"]
    return get_command(app).commands[name].make_context(name, words).params


def rename_hub(old, new):
    Path("case/hubs", old).rename(Path("case/hubs", new))
    for table in [Path("case/connections.csv"), *Path("case/operator").glob("*hubs.csv")]:
        table.write_text(table.read_text().replace(old, new))
    Path("case/operator/day_ahead.json").unlink(missing_ok=True)


def test_the_committed_file_is_what_deploy_writes(tmp_path, monkeypatch):
    for name in ("deploy", "hub_agent", "flexmarket/cases/reference"):
        shutil.copytree(ROOT / name, tmp_path / name)
    monkeypatch.chdir(tmp_path)
    assert CliRunner().invoke(app, ["deploy", "flexmarket/cases/reference"]).exit_code == 0
    text = Path("docker-compose.yml").read_text()
    remedy = "run: flexmarket deploy flexmarket/cases/reference --overwrite"
    assert text == (ROOT / "docker-compose.yml").read_text(), remedy
    services = yaml.safe_load(text)["services"]
    assert len(services.keys() - {"setup", "summary", "watch"}) == 45
    assert [name for name, service in services.items() if "build" in service] == ["setup"]
    assert len({service["image"] for service in services.values()}) == 1


def test_under_compose_an_agent_has_only_its_own_and_is_not_root(deploy):
    document = deploy()
    data = {
        "coordinator": ["./case/market.toml", "./case/connections.csv"],
        "operator": ["./case/operator"],
        **{f"hub-{hub}": [f"./case/hubs/{hub}"] for hub in HUBS},
    }
    services = document["services"]
    assert services.keys() == {*data, "setup", "summary", "watch"}
    for name, own in data.items():
        wanted = {**dict.fromkeys(own, False), f"{name}-keys": False, f"{name}-out": True}
        assert mounts(services[name]) == wanted
        assert services[name]["user"] == "${FLEXMARKET_USER:-10001:10001}"
        assert services[name]["read_only"] and services[name]["cap_drop"] == ["ALL"]
        assert services[name]["networks"] == ["market"] and "ports" not in services[name]
    assert document["networks"] == {"market": {"internal": True}, "watch": {}}
    watch = services["watch"]
    assert mounts(watch) == {"coordinator-out": False} and watch["networks"] == ["watch"]
    assert watch["ports"] == ["127.0.0.1:7471:7471"] and watch["profiles"]
    assert services["setup"]["network_mode"] == services["summary"]["network_mode"] == "none"


def test_under_swarm_an_agent_has_only_its_own_and_is_not_root(deploy):
    document, here = deploy("--swarm"), Path.cwd()
    assert len(document["services"]) == 5
    for name, service in document["services"].items():
        agent = name.removeprefix("hub-")
        part = f"hubs/{agent}" if agent in HUBS else agent
        data = ["market.toml", "connections.csv"] if agent == "coordinator" else [part]
        results = [here / "results/case-1" / own for own in (part, f"logs/{agent}.jsonl")]
        assert mounts(service) == {
            **{str(here / "case" / own): False for own in data},
            **{str(path): True for path in results},
        }
        user = int(service["user"].split(":")[0])
        assert user != 0 and all(path.stat().st_uid == user for path in results)
        peers = ["operator", *HUBS] if agent == "coordinator" else ["coordinator"]
        secrets = [secret["source"] for secret in service["secrets"]]
        assert secrets == [f"{agent}.key", *(f"{peer}.pub" for peer in peers)]
    for key in Path("keys").glob("*.key"):
        assert document["secrets"][key.name] == {"file": str(here / key)}
        assert json.loads(key.read_text())["secret"] not in Path("market.yml").read_text()


def test_a_second_stack_gets_a_new_result_folder_and_the_same_keys(deploy):
    deploy("--swarm")
    key = Path("keys/res01.key").read_bytes()
    assert "results/case-2/operator" in str(deploy("--swarm", "--overwrite"))
    assert Path("keys/res01.key").read_bytes() == key


@pytest.mark.parametrize("engine", [[], ["--swarm"]])
def test_flags_reach_the_program_that_takes_them(deploy, engine):
    flags = ["--seed=7", "--study-case=3", "--tolerance=1.2345678e-7", "--deadline=9", "--record"]
    services = deploy(*engine, *flags)["services"]
    coordinator = parsed(services["coordinator"])
    assert (coordinator["study_case"], coordinator["tolerance"]) == (3, 1.2345678e-7)
    assert (coordinator["deadline"], coordinator["record"], coordinator["rho"]) == (9, True, None)
    assert parsed(services["operator"])["seed"] == 7
    assert parsed(services["hub-com01"])["hub_id"] == "com01"


def test_deploy_takes_every_clearing_option_that_run_takes():
    run, deploy = ({p.name for p in get_command(app).commands[n].params} for n in ("run", "deploy"))
    assert run & Options.model_fields.keys() <= deploy


@pytest.mark.parametrize("engine", [[], ["--swarm"]])
def test_a_remote_hub_needs_no_folder_and_gets_no_container(deploy, engine):
    shutil.rmtree("case/hubs/res01")
    flags = [*engine, "--remote=res01", "--keys=keys", "--port=9000"]
    make_key_files(Path("keys"), "coordinator")
    with pytest.raises(InputError, match=r"res01\.pub: is missing"):
        deploy(*flags)
    make_key_files(Path("keys"), "res01")
    Path("keys/res01.key").unlink()
    services = deploy(*flags)["services"]
    assert "hub-res01" not in services and "res01.key" not in str(services)
    started = {name: service for name, service in services.items() if "profiles" not in service}
    assert [name for name, service in started.items() if "ports" in service] == ["coordinator"]
    assert "9000" in str(services["coordinator"]["ports"])


@pytest.mark.parametrize(
    ("flag", "message"),
    [("--remote=nobody", "has no hub named nobody"), ("--remote=res01", "--keys: is needed")],
)
def test_bad_flags_leave_nothing(deploy, flag, message):
    with pytest.raises(InputError, match=message):
        deploy(flag)
    assert [path.name for path in Path().iterdir()] == ["case"]


@pytest.mark.parametrize("engine", [[], ["--swarm"]])
def test_a_file_is_not_replaced_unasked(deploy, engine):
    Path("market.yml").write_text("mine")
    with pytest.raises(InputError, match="--overwrite"):
        deploy(*engine)
    assert Path("market.yml").read_text() == "mine" and not Path("results").exists()
    assert "services" in deploy(*engine, "--overwrite")


def test_odd_names_stay_text(deploy):
    rename_hub("res01", "1e3")
    rename_hub("com01", "setup")
    name = "a, b #${HOME} 'é\"\n- {x}"
    Path("case").rename(name)
    services = deploy(case=name)["services"]
    escaped = name.replace("$", "$$")
    assert f"./{escaped}/hubs/1e3" in mounts(services["hub-1e3"])
    assert f"--name={escaped}" in services["setup"]["command"]
    assert parsed(services["hub-setup"])["hub_id"] == "setup"


def test_a_path_that_compose_cannot_mount_is_refused(deploy):
    Path("case").rename("at 12:00")
    with pytest.raises(InputError, match="a colon"):
        deploy(case="at 12:00")


def test_an_id_that_swarm_cannot_name_is_refused(deploy):
    rename_hub("res01", "res_")
    with pytest.raises(InputError, match="res_: an id must end in a letter"):
        deploy("--swarm")


@settings(derandomize=True, deadline=None, max_examples=200, database=None)
@given(st.text() | st.sampled_from(["no", "null", "y", "1e3", "0o7", "1:30", "<<", "~", ".inf"]))
def test_any_text_comes_back_with_its_dollars_doubled(text):
    written = to_yaml({"key": [text]})
    assert yaml.safe_load(written) == {"key": [text.replace("$", "$$")]}
    assert not re.match(r"key: \[(y\]|[-+.]?[0-9])", written)  # other parsers' booleans and numbers


def test_the_image_is_pinned_not_root_and_without_cases():
    recipe = (ROOT / "deploy/Dockerfile").read_text()
    assert "-c constraints.txt" in recipe
    assert re.findall(r"^USER (.*)", recipe, re.MULTILINE) == ["10001:10001"]
    rules = [line for line in (ROOT / ".dockerignore").read_text().splitlines() if line[0] != "#"]
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    packages = project["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]
    assert rules[0] == "*" and {f"!{package}" for package in packages} <= set(rules)
    assert rules.index("flexmarket/cases") > rules.index("!flexmarket")


def test_a_method_that_no_container_could_read_is_refused(deploy):
    Path("own.py").write_text("from coordinator.methods import Method as Own")
    with pytest.raises(InputError, match="must be a built-in one"):
        deploy("--method", "own.py:Own")


def test_swarm_names_of_the_longest_hub_ids_leave_room_for_the_stacks(deploy):
    ids = {"res01": "x" * 39 + "1", "com01": "x" * 39 + "2"}
    for old, new in ids.items():
        Path("case/hubs", old).rename(Path("case/hubs", new))
        for path in Path("case").rglob("*.csv"):
            path.write_text(path.read_text().replace(old, new))
    Path("case/operator/day_ahead.json").unlink()
    stack = deploy("--swarm", "--solve-limit=90")
    assert len(stack["services"]) == 5 and len(stack["secrets"]) == 10
    assert max(len(f"{'s' * 34}_{name}") for name in [*stack["services"], *stack["secrets"]]) <= 63
    targets = {secret["target"] for secret in stack["services"]["coordinator"]["secrets"]}
    assert targets > {f"{hub}.pub" for hub in ids.values()}
    assert "--solve-limit=90" in stack["services"]["coordinator"]["command"]


def test_zones_reach_every_program_and_a_swarm_hub_gets_its_peers_keys(deploy):
    for path in Path("case/hubs").glob("*/hub.toml"):
        path.write_text(path.read_text() + "\n[privacy]\nleast_zone = 1\n")
    Path("zones.csv").write_text("hub,zone\nres01,a\ncom01,a\nind01,b\n")
    services = deploy("--zones", "zones.csv")["services"]
    assert "--zones" in services["setup"]["command"]
    assert "--zones=/data/zones.csv" in services["coordinator"]["command"]
    assert "/data/zones.csv" in str(services["coordinator"]["volumes"])
    assert all("--zones=2" in services[name]["command"] for name in ("operator", "hub-res01"))
    stack = deploy("--zones", "zones.csv", "--swarm", "--overwrite")["services"]
    files = {secret["target"] for secret in stack["hub-res01"]["secrets"]}
    assert files == {"res01.key", "coordinator.pub", "com01.pub", "ind01.pub"}

    stack = deploy("--zones", "zones.csv", "--sealed", "--swarm", "--overwrite")["services"]
    for name in ("coordinator", "operator", "hub-res01"):
        assert "--sealed" in stack[name]["command"]
    assert {secret["target"] for secret in stack["hub-res01"]["secrets"]} == files | {
        "operator.pub"
    }
    assert "res01.pub" in {secret["target"] for secret in stack["operator"]["secrets"]}
