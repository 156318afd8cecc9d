"""What a user does with a page, most of it in the fixture `tab`."""

import html
import re
import shutil
import subprocess
from typing import NamedTuple
from xml.etree import ElementTree

import pytest

ODD_TEXT = "<b id=x>R&D</b> \"a\" 'b' #1 100% $x$ é </script>"


def drawn(tab, figure, number=0):
    """Scroll to a chart of a figure, and wait until it is there."""
    place = tab.locator(f'figure[data-name="{figure}"] .charts > div').nth(number)
    place.evaluate("place => place.scrollIntoView({block: 'center'})")
    place.and_(tab.locator("[data-drawn]")).wait_for()
    return place


def hovered(tab, place, across=0.6, down=0.4):
    """The lines of the tooltip at that share of the chart's width and height, by their labels."""
    box = place.locator("canvas").bounding_box()
    tab.mouse.move(0, 0)
    tab.mouse.move(box["x"] + across * box["width"], box["y"] + down * box["height"], steps=3)
    tip = tab.locator("#vg-tooltip-element.visible")
    tip.wait_for()
    labels, values = (tip.locator(f"td.{one}").all_text_contents() for one in ("key", "value"))
    return dict(zip((label.strip() for label in labels), values, strict=True))


class Word(NamedTuple):
    """Its edges are in points from the paper's left edge."""

    text: str
    left: float
    right: float


def printed(tab, path):
    """Print to A4, as the browser's own command does, and give the words on the paper."""
    if not shutil.which("pdftotext"):
        pytest.skip("there is no pdftotext on the PATH")
    tab.pdf(path=path, format="A4")
    found = subprocess.run(["pdftotext", "-bbox", path, "-"], capture_output=True, check=True)
    words = ElementTree.fromstring(found.stdout).findall(".//{*}word")
    return [Word(one.text, float(one.get("xMin")), float(one.get("xMax"))) for one in words]


def rows_of(markup, name):
    """A table of a page, without a browser: each row's texts by their headings."""
    table = re.search(f'data-table="{name}".*?</table>', markup, re.DOTALL)[0]
    header, *rows = (
        [text_of(cell) for cell in re.findall(r"<t[hd]\b.*?</t[hd]>", row)]
        for row in re.findall("<tr>.*?</tr>", table)
    )
    return [dict(zip(header, row, strict=True)) for row in rows]


def text_of(markup):
    return html.unescape(re.sub("<.*?>", "", re.sub("<script.*?</script>", "", markup)))


def as_number(text):
    return float(text.replace("−", "-").replace(",", ""))
