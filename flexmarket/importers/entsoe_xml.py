"""A document of ENTSO-E's Transparency Platform as a table with a row for each interval."""

import re
from collections.abc import Iterator
from datetime import datetime, timedelta
from pathlib import Path
from xml.etree import ElementTree
from zoneinfo import ZoneInfo

from agent_kit.inputs.numbers import StoredNumber
from agent_kit.inputs.table_file import MAX_ROWS
from protocol.errors import SetupError

_MARKET_ZONE = ZoneInfo("Europe/Brussels")
"""The documents hold UTC, and the market's day runs in this zone."""
_ROOT = re.compile(r"\s*(<[?!][^>]*>\s*)*<(\w+:)?\w+_MarketDocument\b")
_VALUES = ("price.amount", "imbalance_Price.amount", "quantity")
_HELD_UNTIL_NEXT = "A03"
"""The curve type that leaves out a point that repeats the one before."""
_HEADER = ["Start", "Area", "Sequence", "Contract", "Category", "Resolution"]


def is_entsoe_xml(text: str) -> bool:
    return bool(_ROOT.match(text[:2000]))


def read_entsoe_xml(path: Path, text: str) -> tuple[list[str], list[tuple[int, list[str]]]]:
    """The header and the rows. A row's number counts the intervals of the document."""
    try:
        if "<!DOCTYPE" in text:
            raise ValueError("it has a DOCTYPE, which the platform does not write")
        root = ElementTree.fromstring(text.lstrip())
        rows, headings = [], set()
        for series in root.iterfind(".//{*}TimeSeries"):
            for heading, cells in _rows(series):
                headings.add(heading)
                rows.append(cells)
                if len(rows) > MAX_ROWS:
                    raise ValueError(f"it has more than {MAX_ROWS:,} intervals")
        if not rows:
            reason = root.findtext(".//{*}Reason/{*}text") or "it has no points"
            raise ValueError(f"{reason[:300]!r}")
        if len(headings) > 1:
            raise ValueError(f"it mixes {' and '.join(sorted(headings))}")
    except (ElementTree.ParseError, ValueError, OverflowError) as error:
        raise SetupError(path, f"this ENTSO-E document is of no use: {error}") from None
    return [*_HEADER, headings.pop()], list(enumerate(rows, 1))


def _rows(series: ElementTree.Element) -> Iterator[tuple[str, list[str]]]:
    def own(*names: str) -> str:
        return next((text for name in names if (text := _text(series, name))), "")

    keys = [
        own("in_Domain.mRID", "outBiddingZone_Domain.mRID", "inBiddingZone_Domain.mRID"),
        own("classificationSequence_AttributeInstanceComponent.position"),
        own("contract_MarketAgreement.type"),
    ]
    per = "kWh" if own("price_Measure_Unit.name") == "KWH" else "MWh"
    price = f"Price ({own('currency_Unit.name') or 'money'}/{per})"
    for period in series.iterfind("{*}Period"):
        start, end = (_time(_text(period, f"timeInterval/{{*}}{one}")) for one in ("start", "end"))
        resolution = _text(period, "resolution")
        if not (length := re.fullmatch(r"PT([1-9]\d*)([MH])", resolution)):
            raise ValueError(f"the resolution {resolution[:20]!r} is not in minutes or hours")
        step = timedelta(minutes=int(length[1]) * (60 if length[2] == "H" else 1))
        curves: dict[tuple[str, str], dict[int, str]] = {}
        for point in period.iterfind("{*}Point"):
            name = next((name for name in _VALUES if _text(point, name)), _VALUES[0])
            curve = curves.setdefault((name, _text(point, "imbalance_Price.category")), {})
            position = int(_text(point, "position"))
            if position in curve or not 1 <= position <= (end - start) // step:
                raise ValueError(f"position {position} is repeated, or lies outside its period")
            curve[position] = StoredNumber(float(_text(point, name)))
        for (name, category), curve in curves.items():
            value = ""
            for at in range((end - start) // step):
                value = curve.get(at + 1, value if own("curveType") == _HELD_UNTIL_NEXT else "")
                begins = (start + at * step).astimezone(_MARKET_ZONE).isoformat()
                heading = "Quantity (MW)" if name == "quantity" else price
                yield heading, [begins, *keys, category, resolution, value]


def _text(element: ElementTree.Element, name: str) -> str:
    return (element.findtext("{*}" + name) or "").strip()


def _time(text: str) -> datetime:
    found = datetime.fromisoformat(text)
    if found.tzinfo is None:
        raise ValueError(f"the time {text!r} has no zone")
    return found
