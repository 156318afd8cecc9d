import json
import shutil

import pytest
import zmq

from protocol.errors import SetupError
from protocol.keys import make_key_files, read_key_pair, read_public_key, read_public_keys
from protocol.record_log import RecordAppender, read_records, write_records
from protocol.sockets import endpoint


def test_a_key_is_private_and_is_never_replaced(tmp_path):
    assert make_key_files(tmp_path, "a")
    pair = read_key_pair(tmp_path, "a")
    assert (tmp_path / "a.key").stat().st_mode & 0o777 == 0o600
    assert pair.secret not in (tmp_path / "a.pub").read_text() + repr(pair)
    (tmp_path / "a.pub").unlink()
    assert not make_key_files(tmp_path, "a")
    assert read_public_key(tmp_path, "a").encode() == zmq.curve_public(pair.secret.encode())


def test_a_key_belongs_to_one_agent(tmp_path):
    make_key_files(tmp_path, "a")
    shutil.copy(tmp_path / "a.pub", tmp_path / "b.pub")
    with pytest.raises(SetupError, match="is the key of 'a', not of 'b'"):
        read_public_keys(tmp_path, ["a", "b"])
    (tmp_path / "b.pub").write_text((tmp_path / "a.pub").read_text().replace('"a"', '"b"'))
    with pytest.raises(SetupError, match="same key as a"):
        read_public_keys(tmp_path, ["a", "b"])


@pytest.mark.parametrize(
    "changes", [{"format": 2}, {"public": "short"}, {"public": "#" * 40}, {"public": "é" * 40}]
)
def test_bad_key_files(tmp_path, changes):
    make_key_files(tmp_path, "a")
    path = tmp_path / "a.pub"
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))
    with pytest.raises(SetupError, match=r"a\.pub"):
        read_public_key(tmp_path, "a")


def test_an_id_is_no_path(tmp_path):
    with pytest.raises(SetupError, match="no agent id"):
        make_key_files(tmp_path, "../a")


def test_addresses():
    assert endpoint("example.org") == "tcp://example.org:7470"
    assert endpoint("tcp://[::1]:9") == "tcp://[::1]:9"
    for bad in ("", "ipc:///tmp/a", "host:70000", "host:port"):
        with pytest.raises(SetupError):
            endpoint(bad)


def test_a_records_cut_anywhere_keeps_its_whole_records(tmp_path):
    path = tmp_path / "records"
    write_records(path, "test", 1, [{"n": 1}])
    whole = path.stat().st_size
    write_records(path, "test", 1, [{"n": 1}, {"n": 2}])
    data = path.read_bytes()
    for size in range(whole, len(data)):
        path.write_bytes(data[:size])
        records = RecordAppender(path)
        records.add({"n": 3})
        records.close()
        assert list(read_records(path, "test", 1)) == [{"n": 1}, {"n": 3}]


def test_a_damaged_or_newer_records_is_refused(tmp_path):
    path = tmp_path / "records"
    write_records(path, "test", 2, [{"n": 1}])
    with pytest.raises(SetupError, match="has format 2"):
        read_records(path, "test", 1)
    path.write_bytes(path.read_bytes()[:-1] + b"\x02")
    with pytest.raises(SetupError, match="damaged"):
        list(read_records(path, "test", 2))
