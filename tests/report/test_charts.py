import base64
import csv
import io
import re
from xml.etree import ElementTree

import numpy as np
import pytest
from flexmarket.report.axes import scale
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image

from flexmarket.report import charts
from flexmarket.report.network_map import Link, lay_out

KINDS = (charts.line, charts.scatter, charts.bar, charts.stacked)


def drawn(chart):
    return ElementTree.fromstring(charts.figure("f", "", chart).svg)


def heights(root, **paint):
    """The y of each corner of a path, read off the y axis's own labels."""
    labels = [one for one in root.findall("{*}text") if one.get("text-anchor") == "end"]
    values = [float(one.text.replace("−", "-").replace(",", "")) for one in labels]
    read_off = np.poly1d(np.polyfit([float(one.get("y")) - 3.1 for one in labels], values, 1))
    path = [one for one in root.findall("{*}path") if paint.items() <= one.attrib.items()][-1]
    return read_off([float(y) for y in re.findall(r"(?:[ML][\d.]+ |V)([\d.]+)", path.get("d"))])


def test_a_line_lies_where_its_axis_says():
    root = drawn(charts.line([1, 2, 3], {"a": [-300, 1250, 40]}))
    assert heights(root, stroke=charts.BLUE) == pytest.approx([-300, 1250, 40], abs=2)


def test_areas_pile_up_and_down_separately():
    root = drawn(charts.stacked([0, 1], {"a": [2, -1], "b": [3, 4], "c": [-2, -2]}))
    for colour, reach in ((charts.BLUE, {0, 2, -1}), (charts.ORANGE, {0, 5, 4})):
        assert set(heights(root, fill=colour).round(1)) == reach
    assert set(heights(root, fill=charts.GREEN).round(1)) == {0, -2, -3}


def test_stacked_bars_start_where_the_last_ended():
    root = drawn(charts.bar(["one"], {"a": [2], "b": [3]}, stack=True))
    assert heights(root, fill=charts.ORANGE) == pytest.approx([2, 5, 2], abs=0.01)


def test_a_log_scale_spaces_decades_evenly():
    shown = scale([[1e-5, 0, 100]], 8, is_log=True)
    assert shown.ticks[1e-4] == "10⁻⁴"
    assert np.ptp(np.diff(shown.fraction([1e-5, 1e-3, 0.1, 10]))) < 1e-12
    assert np.isnan(shown.fraction(0))


def test_a_heatmap_is_a_png_with_zero_in_white():
    root = drawn(charts.heatmap([0, 1], {"top": [0, 5], "bottom": [-5, 0]}, "kW", signed=True))
    link = root.find("{*}image").get("{http://www.w3.org/1999/xlink}href")
    pixels = np.array(Image.open(io.BytesIO(base64.b64decode(link.split(",")[1]))))
    assert pixels.tolist() == [[[247] * 3, [0, 0x3A, 0x5E]], [[0x7A, 0x2A, 0], [247] * 3]]


def test_the_csv_joins_series_on_x_and_guards_formulas():
    series = {"=a": [1.5, None], "b": charts.Series([7, 8], x=[2, 3])}
    figure = charts.figure("f", "", charts.line([1, 2], series, x_label="Round", y_label="kW"))
    assert figure.csv == "Round,'=a [kW],b [kW]\n1,1.5,\n2,,7\n3,,8\n"


def test_points_with_the_same_x_all_reach_the_csv():
    figure = charts.figure("f", "", charts.scatter([1, 1], {"a": [2, 3]}))
    assert [row["y"] for row in csv.DictReader(io.StringIO(figure.csv))] == ["2", "3"]


@settings(derandomize=True, max_examples=100, deadline=None)
@given(
    kind=st.sampled_from(KINDS),
    values=st.lists(st.none() | st.floats(-1e12, 1e12, width=64), min_size=1, max_size=5),
    label=st.text(max_size=8),
    log_y=st.booleans(),
)
def test_any_values_and_label_give_well_formed_svg(kind, values, label, log_y):
    chart = kind(list(range(len(values))), {label: values}, title=label, log_y=log_y)
    places = [value for one in drawn(chart).iter() for value in one.attrib.values()]
    assert not re.search("nan|inf", " ".join(places))


@settings(derandomize=True, max_examples=50, deadline=None)
@given(st.lists(st.integers(0, 999), min_size=1, max_size=60))
def test_no_two_nodes_of_a_network_share_a_place(picks):
    links = [Link(pick % node, node, 1.0) for node, pick in enumerate(picks, 1)]
    nodes = list(range(len(picks) + 2))  # the last is an island
    places = lay_out(nodes, links, 0).places
    assert len(set(places.values())) == len(nodes)
    assert all(places[link.end][0] == places[link.start][0] + 1 for link in links)
