"""What `deploy --swarm --send-data` packs for each task, and what may be unpacked."""

import os
import random
import subprocess
import sys
import zlib
from pathlib import Path

import msgpack
import pytest
from typer.testing import CliRunner

from flexmarket.cli import app
from flexmarket.deploy.packs import BadPackError, decrypt, encrypt, unpack
from flexmarket.local.fingerprints import AgentInput
from protocol.errors import InputError
from protocol.keys import new_key_pair
from protocol.result_format import agent_dir


def parts(document, service):
    given = [one for one in document["services"][service]["secrets"] if ".part" in one["target"]]
    return {one["target"]: Path(document["secrets"][one["source"]]["file"]) for one in given}


def received(document, service):
    """The folder in which the task has unpacked its secrets."""
    folder = Path("tasks", service).resolve()
    (folder / "secrets").mkdir(parents=True)
    (folder / "tmp").mkdir()
    agent = service.removeprefix("hub-")
    for name, path in {**parts(document, service), f"{agent}.key": f"keys/{agent}.key"}.items():
        os.link(path, folder / "secrets" / name)
    task = [sys.executable, "-m", "flexmarket.deploy.task", folder / "secrets", agent, "--version"]
    subprocess.run(task, cwd=folder / "tmp", check=True, stdout=subprocess.DEVNULL)
    return folder / "tmp"


def handmade(name, version=1):
    files = {name: (0o4777, b"new"), b"own/good": (0o644, b"good")}
    return zlib.compress(msgpack.packb({"format": version, "files": files}))


def test_each_task_gets_its_own_files_and_mounts_nothing_of_its_node(deploy, files):
    Path("case/hubs/res01/prices.csv").rename("prices.csv")
    Path("case/hubs/res01/prices.csv").symlink_to(Path("prices.csv").resolve())
    for name in ("a, b #$é\n.csv", os.fsdecode(b"\xff.csv"), ".hidden.toml", "x" * 250 + ".csv"):
        Path("case/hubs/res01", name).write_text("odd")
    document = deploy("--swarm", "--send-data")
    for name, service in document["services"].items():
        assert service["volumes"] == [{"type": "tmpfs", "target": "/tmp"}]
        assert service["read_only"] and not service["user"].startswith("0:")
        assert all(path.stat().st_mode & 0o777 == 0o600 for path in parts(document, name).values())
        data = received(document, name) / "data"
        if name == "coordinator":
            assert files(data).keys() == {"market.toml", "connections.csv"}
        else:
            own = agent_dir(Path("case"), name.removeprefix("hub-"))
            assert files(data) == files(own)
            given = AgentInput.of_operator if name == "operator" else AgentInput.of_hub
            assert given(data).fingerprints() == given(own).fingerprints()
    assert not Path("results").exists()


def test_a_large_folder_takes_several_secrets_and_a_change_renames_them(deploy, files):
    Path("case/operator/large.bin").write_bytes(random.Random(0).randbytes(5_200_000))
    document = deploy("--swarm", "--send-data")
    sizes = [path.stat().st_size for path in parts(document, "operator").values()]
    assert len(sizes) == 11 and max(sizes) < 500 * 1024
    assert files(received(document, "operator") / "data") == files("case/operator")
    Path("case/operator/large.bin").unlink()
    changed = deploy("--swarm", "--send-data", "--overwrite")
    assert not {*parts(changed, "operator").values()} & {*parts(document, "operator").values()}
    assert parts(changed, "hub-res01") == parts(document, "hub-res01")


def test_the_zones_file_is_where_the_coordinator_is_told(deploy):
    for path in Path("case/hubs").glob("*/hub.toml"):
        path.write_text(path.read_text() + "\n[privacy]\nleast_zone = 1\n")
    Path("zones.csv").write_text("hub,zone\nres01,a\ncom01,a\nind01,b\n")
    document = deploy("--swarm", "--send-data", "--zones=zones.csv")
    assert "--zones=./data/zones.csv" in document["services"]["coordinator"]["command"]
    sent = received(document, "coordinator") / "data/zones.csv"
    assert sent.read_text() == Path("zones.csv").read_text()


def test_a_device_file_goes_to_the_hub_that_needs_it(deploy):
    page = (Path(__file__).parents[2] / "docs/devices.md").read_text()
    Path("pump.py").write_text(page.split("```python\n")[1].split("```")[0])
    with Path("case/hubs/res01/hub.toml").open("a") as file:
        file.write('\n[devices.well]\ntype = "pump"\npower_kw = 2\nhours = 1\n')
    scheduled = CliRunner().invoke(app, ["day-ahead", "case", "--devices=pump.py"])
    assert scheduled.exit_code == 0, scheduled.output
    document = deploy("--swarm", "--send-data", "--devices=pump.py")
    assert "--devices=./devices/1.py" in document["services"]["hub-res01"]["command"]
    sent = received(document, "hub-res01") / "devices/1.py"
    assert sent.read_text() == Path("pump.py").read_text()
    assert not (received(document, "hub-com01") / "devices").exists()


@pytest.mark.parametrize(
    ("flags", "message"),
    [([], "needs --swarm"), (["--swarm", "--rolling=60", "--follow"], "sends it once")],
)
def test_flags_that_cannot_go_with_sent_data_leave_nothing(deploy, flags, message):
    with pytest.raises(InputError, match=message):
        deploy("--send-data", *flags)
    assert [path.name for path in Path().iterdir()] == ["case"]


def test_a_link_to_a_folder_is_refused(deploy):
    Path("case/hubs/res01/all").symlink_to("..")
    with pytest.raises(InputError, match="all: is a link to a folder"):
        deploy("--swarm", "--send-data")


@pytest.mark.parametrize(
    "name",
    ["../x", "own/../../x", "{root}/x", "other/x", "own2", "", "own/kept", "own/kept/x", "own/\0"],
)
def test_a_name_that_is_taken_or_not_the_agents_own_is_refused(tmp_path, files, name):
    folder, name = tmp_path / "result", name.format(root=tmp_path)
    (folder / "own").mkdir(parents=True)
    (folder / "own/kept").write_text("old")
    assert unpack(handmade(name.encode()), folder, [folder / "own"]) == [name]
    assert files(tmp_path) == {"result/own/kept": b"old", "result/own/good": b"good"}


def test_no_unpacked_file_can_be_run(tmp_path):
    assert unpack(handmade(b"own/program"), tmp_path, [tmp_path]) == []
    assert not (tmp_path / "own/program").stat().st_mode & 0o7111


@pytest.mark.parametrize(
    ("packed", "message"),
    [
        (handmade(b"x")[:-1], "damaged"),
        (zlib.compress(b"\1"), "damaged"),
        (handmade(b"x", 2), "newer"),
    ],
)
def test_a_bad_pack_writes_nothing(tmp_path, packed, message):
    with pytest.raises(BadPackError, match=message):
        unpack(packed, tmp_path, [tmp_path])
    assert not list(tmp_path.iterdir())


def test_a_log_is_read_only_whole_and_with_the_agents_key():
    key, content = new_key_pair(), bytes(50_000)
    lines = encrypt(content, key).splitlines(keepends=True)
    assert decrypt(b"".join(lines), key) == content and max(map(len, lines)) < 16_000
    for log, reader in ((lines, new_key_pair()), (lines[1:], key), (lines[:-1], key), ([], key)):
        with pytest.raises(BadPackError):
            decrypt(b"".join(log), reader)
