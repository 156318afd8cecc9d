"""The unit of a measured column, as its heading or the file names it."""

import re

from agent_kit.inputs.fields import key_of
from flexmarket.importers.dated_table import DatedTable
from flexmarket.importers.timestamps import words_of

KW_PER_UNIT = {"W": 1e-3, "kW": 1, "MW": 1e3, "GW": 1e6}
KWH_PER_UNIT = {f"{unit}h": size for unit, size in KW_PER_UNIT.items()}
_MARKS = {  # the first that fits wins
    "kWh/m²": r"kwh (per )?m2",
    "Wh/m²": r"wh (per )?m2",
    "J/cm²": r"j (per )?cm2",
    "kW/m²": r"kw (per )?m2",
    "W/m²": r"w (per )?m2|wm2",
    "km/h": r"km (per )?h|kmh|kph",
    "m/s": r"m (per )?s",
    "kn": r"kn|kts?|knots?",
    "mph": r"mph",
    **{unit: unit.lower() for unit in (*KWH_PER_UNIT, *KW_PER_UNIT)},
    "kvar": r"[km]?va(rh?)?",
    "m³": r"n?m3h?",
    "%": r"percent|pct",
}


def unit_in(text: str) -> str | None:
    text = re.sub(r"(?i)(?<![a-z])([kmg])[ _](wh?)(?![a-z])", r"\1\2", text)
    text = re.sub(r"(?i)([km])Wh ?/ ?h\b", r"\1W", text).replace("²", "2").replace("%", " pct ")
    for words in (key_of(text).replace("_", " "), words_of(re.sub(r"([kM])W", r" \1w", text))):
        for unit, mark in _MARKS.items():
            if re.search(rf"\b({mark})\b", words):
                return unit
    return None


def unit_of(table: DatedTable, column: int) -> str | None:
    """Of the title, only a unit in brackets or after "in" or "unit" counts."""
    *texts, title = table.unit_texts(column)
    named = re.findall(r"(?i)(?:[(\[]|\bin |\b(?:unit|einheit)\W+)([kmg]?wh?)\b", title)
    texts += named[: len({unit.lower() for unit in named}) == 1]
    return next(filter(None, map(unit_in, texts)), None)
