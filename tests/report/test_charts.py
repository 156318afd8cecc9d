import csv
import io
import re
from xml.etree import ElementTree

import numpy as np
import pytest
import vl_convert
from hypothesis import given, settings
from hypothesis import strategies as st

from flexmarket.report import charts
from flexmarket.report.network_map import Link, lay_out

KINDS = (charts.line, charts.scatter, charts.bar, charts.stacked)


def items(chart, **kind):
    """What Vega draws: the items of all marks of that `marktype` and `role`."""

    def walk(mark):
        if kind.items() <= mark.items():
            yield from mark["items"]
        for item in mark.get("items", ()):
            yield from walk(item)

    spec = charts.figure("f", "", chart).spec
    return list(walk(vl_convert.vegalite_to_scenegraph(spec)["scenegraph"]))


def y_labels(chart):
    labels = (one for one in items(chart, role="axis-label") if one["align"] == "right")
    return {one["text"]: one["y"] for one in labels if one["text"]}


def heights(chart, marktype, **paint):
    """The lower and upper ends of the marks, read off the y axis's own labels."""
    labels = y_labels(chart)
    values = [float(text.replace("−", "-").replace(",", "")) for text in labels]
    read_off = np.poly1d(np.polyfit(list(labels.values()), values, 1))
    marks = items(chart, role="mark", marktype=marktype)
    own = [one for one in marks if paint.items() <= one.items()]
    return read_off([[one.get("y2", one["y"]), one["y"]] for one in own])


def test_a_line_lies_where_its_axis_says():
    chart = charts.line([1, 2, 3], {"a": [-300, 1250, 40]})
    assert heights(chart, "line")[:, 1] == pytest.approx([-300, 1250, 40], abs=2)


def test_areas_pile_up_and_down_separately():
    chart = charts.stacked([0, 1], {"a": [2, -1], "b": [3, 4], "c": [-2, -2]})
    for colour, ends in (
        (charts.BLUE, [[0, 2], [0, -1]]),
        (charts.ORANGE, [[2, 5], [0, 4]]),
        (charts.GREEN, [[0, -2], [-1, -3]]),
    ):
        assert heights(chart, "area", fill=colour)[:2].round(1).tolist() == ends


def test_stacked_bars_start_where_the_last_ended():
    chart = charts.bar(["one"], {"a": [2], "b": [3]}, stack=True)
    assert heights(chart, "rect", fill=charts.ORANGE).round(1).tolist() == [[2, 5]]


def test_charts_on_one_scale_have_the_same_axis():
    low, high = charts.line([0, 1], {"a": [-40, 2]}), charts.stacked([0], {"a": [50], "b": [30]})
    first, second = map(y_labels, charts.on_one_scale(low, None, high))
    assert {"−40", "80"} <= first.keys() & second.keys()


def test_a_lone_value_is_labelled_with_its_digits():
    assert "0.0162" in [
        one["text"] for one in items(charts.scatter([0.0162], {"a": [1]}), role="axis-label")
    ]
    alike = charts.heatmap([0, 1], {"a": [0.035, 0.035]}, "$", x_label="h")
    assert {one["text"] for one in items(alike, role="legend-label")} == {"0.035"}


def test_a_log_scale_spaces_decades_evenly_and_leaves_out_zero():
    labels = y_labels(charts.line([1, 2, 3], {"a": [1e-4, 0, 10]}, log_y=True))
    assert np.ptp(np.diff([labels[text] for text in ("1e-4", "0.01", "1")])) < 1e-6


def test_a_signed_heatmap_has_zero_in_white_and_its_first_row_on_top():
    chart = charts.heatmap([0, 1], {"a": [0, 5], "b": [-5, 0]}, "kW", signed=True, x_label="h")
    cells = sorted(
        (one["y"], one["x"], one["fill"])
        for one in items(chart, role="mark", marktype="rect")
        if one["width"]
    )
    white = "rgb(247, 247, 247)"
    assert [cell[2] for cell in cells] == [white, "rgb(0, 58, 94)", "rgb(122, 42, 0)", white]


@pytest.mark.parametrize("label", ["a.b[0]", "x' + datum.y + '", '</text>"\\', "if", "toString"])
@pytest.mark.parametrize("kind", KINDS)
def test_a_label_is_drawn_as_it_was_written(kind, label):
    chart = kind([0, 1], {label: [1, 2], "other": [2, 1]})
    assert [one["text"] for one in items(chart, role="legend-label")] == [label, "other"]


def test_the_csv_joins_series_on_x_and_guards_formulas():
    series = {"=a": [1.5, None], "b": charts.Series([7, 8], x=[2, 3])}
    figure = charts.figure("f", "", charts.line([1, 2], series, x_label="Round", y_label="kW"))
    assert figure.csv == "Round,'=a [kW],b [kW]\n1,1.5,\n2,,7\n3,,8\n"


def test_points_with_the_same_x_all_reach_the_csv():
    figure = charts.figure("f", "", charts.scatter([1, 1], {"a": [2, 3]}))
    assert [row["y"] for row in csv.DictReader(io.StringIO(figure.csv))] == ["2", "3"]


@settings(derandomize=True, max_examples=60, deadline=None)
@given(
    kind=st.sampled_from(KINDS),
    values=st.lists(st.none() | st.floats(-1e12, 1e12, width=64), min_size=1, max_size=5),
    label=st.text(max_size=8),
    log_y=st.booleans(),
)
def test_any_values_and_label_give_well_formed_svg(kind, values, label, log_y):
    chart = kind(list(range(len(values))), {label: values}, title=label, log_y=log_y)
    root = ElementTree.fromstring(charts.figure("f", "", chart).content("svg"))
    places = [value for one in root.iter() for value in one.attrib.values()]
    assert not re.search("NaN|Infinity", " ".join(places))


@settings(derandomize=True, max_examples=50, deadline=None)
@given(st.lists(st.integers(0, 999), min_size=1, max_size=60))
def test_no_two_nodes_of_a_network_share_a_place(picks):
    links = [Link(pick % node, node, 1.0) for node, pick in enumerate(picks, 1)]
    nodes = list(range(len(picks) + 2))  # the last is an island
    places = lay_out(nodes, links, 0).places
    assert len(set(places.values())) == len(nodes)
    assert all(places[link.end][0] == places[link.start][0] + 1 for link in links)
