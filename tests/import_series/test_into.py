from pathlib import Path

import pytest

from flexmarket.importers.case_edit import edit_case
from protocol.errors import InputError, Problem

FILES = {"market.toml": "m", "operator/a.csv": "a", "operator/b.csv": "b", "hubs/h/c.csv": "c"}


def contents(folder):
    files = (file for file in folder.rglob("*") if file.is_file())
    return {file.relative_to(folder).as_posix(): file.read_text() for file in files}


@pytest.fixture
def case(tmp_path):
    for name, text in FILES.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    return tmp_path


def test_what_is_replaced_or_removed_is_kept(case):
    for text in ("first", "second"):
        with edit_case(case) as edit:
            (edit.draft / "operator/a.csv").write_text(text)
            (edit.draft / "operator/b.csv").unlink(missing_ok=True)
    assert contents(case) == {
        "market.toml": "m",
        "operator/a.csv": "second",
        "hubs/h/c.csv": "c",
        "backups/001/operator/a.csv": "a",
        "backups/001/operator/b.csv": "b",
        "backups/002/operator/a.csv": "first",
    }
    assert str(case / "backups/002") in edit.summary()


def test_a_refusal_changes_nothing_and_names_the_real_file(case):
    with pytest.raises(InputError) as refusal, edit_case(case) as edit:
        (edit.draft / "operator/a.csv").write_text("new")
        raise InputError([Problem(edit.draft / "operator/b.csv", "bad")])
    assert refusal.value.problems[0].file == case / "operator/b.csv"
    assert contents(case) == FILES


def test_a_failure_half_way_is_rolled_back(case, monkeypatch):
    rename = Path.replace

    def locked(source, target):
        if target.name == "b.csv":
            raise PermissionError(13, "Permission denied", str(target))
        return rename(source, target)

    monkeypatch.setattr(Path, "replace", locked)
    with pytest.raises(InputError, match="left as it was"), edit_case(case) as edit:
        for name in ("operator/a.csv", "operator/added.csv", "operator/b.csv"):
            (edit.draft / name).write_text("new")
    assert {n: text for n, text in contents(case).items() if "backups" not in n} == FILES
