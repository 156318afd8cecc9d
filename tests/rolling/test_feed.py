"""Measured series that are still being written."""

import numpy as np
import pytest
from pytest import approx
from rolling_case import battery_case

from agent_kit.inputs.growing import read_steps
from agent_kit.inputs.problems import Problems
from agent_kit.runtime import debounce
from agent_kit.runtime.errors import NotYetError
from flexmarket.case.checks import check_case
from flexmarket.day_ahead import make_day_ahead
from operator_agent.feed import Feed
from protocol.errors import InputError

FORMS = {
    "plain": b"step,load\n0,130.25\n1,125.75\n2,70.5\n",
    "spreadsheet": "\ufeffstep;load\r\n0;130,25\r\n1;125,75\r\n2;70,5\r\n".encode(),
    "wide": "step\tload\r\n0\t130.25\r\n1\t125.75\r\n2\t70.5\r\n".encode("utf-16"),
    "quoted": b'"step","load"\n"1","125.75"\n"0","130.25"\n"2",""\n',
}


@pytest.mark.parametrize("form", FORMS)
def test_a_file_cut_at_any_byte_gives_the_right_values_or_none(tmp_path, form):
    path, found = tmp_path / "profiles.csv", []
    for size in range(len(FORMS[form]) + 1):
        path.write_bytes(FORMS[form][:size])
        found.append(read_steps(path, range(2), Problems(), ["load"], False))
    assert found[-1] is not None and found[len(found) // 2] is None
    assert {tuple(one["load"]) for one in found if one} == {(130.25, 125.75)}


@pytest.fixture
def feed(tmp_path, monkeypatch):
    monkeypatch.setattr(debounce, "_UNCHANGED_S", 0)
    case, said = battery_case(tmp_path), []
    feed = Feed(case / "operator", check_case(case).operator)

    def until(text, end):
        (case / "operator/intraday/profiles.csv").write_text(text)
        try:
            feed.await_steps(end, said.append)
            return np.nan_to_num(feed.data.measured_profiles["load"]).tolist()
        except NotYetError:
            return "\n".join(said)

    return until


def test_a_period_is_taken_once_and_nothing_later_is_read(feed):
    assert feed("step,load\n0,130\n", 2) == ""
    assert feed("step,load\n0,130\n1,\n", 2) == ""
    assert feed("step,load\n0,130\n1,120\n2,rubbish\n", 2) == approx([130, 120, 0, 0])
    assert feed("step,load\n0,1\n1,1\n2,70\n", 3) == approx([130, 120, 70, 0])
    assert feed("step,load\n3,90\n", 4) == approx([130, 120, 70, 90])


@pytest.mark.parametrize(
    ("text", "told"),
    [
        ("step,load\n1,high\n", "row 2, field load"),
        ("step,load\n1,1\n1,2\n", "row 3, field step: 1 is already in row 2"),
        ("step,lod\n1,1\n", "unknown column 'lod'"),
        ("step,gas\n1,1\n", "the columns must stay those of the first gate"),
    ],
)
def test_a_faulty_feed_is_explained_and_waited_for(feed, text, told):
    feed("step,load\n0,130\n", 1)
    assert told in feed(text, 2)
    assert feed("step,load\n1,120\n", 2) == approx([130, 120, 0, 0])


def test_a_growing_file_needs_follow_but_holds_up_no_day_ahead_schedule(tmp_path):
    case = battery_case(tmp_path)
    (case / "operator/intraday/profiles.csv").write_text("step,load\n0,130\n")
    make_day_ahead(case)
    with pytest.raises(InputError, match="if it is a live feed, give --follow"):
        check_case(case)


def test_by_the_clock_each_sound_value_is_taken_whenever_it_comes(tmp_path):
    case, said = battery_case(tmp_path), []
    feed = Feed(case / "operator", check_case(case).operator)

    def arrived(text, end):
        (case / "operator/intraday/profiles.csv").write_text(text)
        feed.take_arrived(end, said.append)
        return np.nan_to_num(feed.data.measured_profiles["load"], nan=-1).tolist()

    assert arrived("step,load\n", 1) == [-1, -1, -1, -1]
    assert arrived("step,load\n0,130\n1,high\n2,70\n3,90\n", 3) == [130, -1, 70, -1]
    assert arrived("step,load\n0,1\n1,120\n3,9", 4) == [130, 120, 70, -1]
    assert len(said) == 1 and "row 3, field load" in said[0]
