"""Made-up price exports in the forms of real ones, and the import commands run in-process."""

from datetime import UTC, datetime, timedelta
from functools import cache
from unittest.mock import patch
from zoneinfo import ZoneInfo

from typer.main import get_command
from typer.testing import CliRunner

from flexmarket.cli import app

BERLIN = ZoneInfo("Europe/Berlin")
SPRING, SUMMER, AUTUMN = "2024-03-31", "2024-05-10", "2024-10-27"
_built_once = cache(get_command)
"""Building the command line takes longer than most imports."""


def flexmarket(*arguments):
    """Bad input raises InputError."""
    with patch("typer.testing._get_command", _built_once):
        return CliRunner().invoke(app, [str(a) for a in arguments], catch_exceptions=False)


def intervals(day, minutes=15):
    """(start, end, price per MWh) from the evening before `day` to the morning after it.

    The day's first price is -20.5, and each one after it is 1.25 higher.
    """
    midnight = datetime.fromisoformat(day).replace(tzinfo=BERLIN).astimezone(UTC)
    step = timedelta(minutes=minutes)
    times = [(midnight + i * step).astimezone(BERLIN) for i in range(-4, 27 * 60 // minutes)]
    return [(times[i], times[i + 1], -25.5 + 1.25 * i) for i in range(len(times) - 1)]


def smard_german(rows):
    head = "\ufeffDatum von;Datum bis;Deutschland/Luxemburg [€/MWh] Originalauflösungen;"
    lines = [f"{a:%d.%m.%Y %H:%M};{b:%d.%m.%Y %H:%M};{p:.2f}".rsplit(".", 1) for a, b, p in rows]
    body = [f"{whole},{cents};1.234,50;-" for whole, cents in lines]
    return [head + "Belgien [€/MWh] Originalauflösungen;DE/AT/LU [€/MWh]", *body]


def smard_english(rows):
    def stamp(t):
        return f"{t:%b} {t.day}, {t.year} {t.hour % 12 or 12}:{t:%M} {'AP'[t.hour // 12]}M"

    head = "Start date;End date;Germany/Luxembourg [€/MWh] Original resolutions"
    return [head, *(f"{stamp(a)};{stamp(b)};{p:.2f}" for a, b, p in rows)]


def smard_split(rows):
    head = "Datum;Anfang;Ende;Deutschland/Luxemburg [€/MWh] Originalauflösungen"
    return [head, *(f"{a:%d.%m.%Y;%H:%M};{b:%H:%M};{p:.2f}" for a, b, p in rows)]


def entsoe(rows):
    def stamp(t):
        return f"{t:%d/%m/%Y %H:%M:%S}" + f" ({t:%Z})" * (t.hour == 2)

    lines = ['"MTU (CET/CEST)","Sequence","Day-ahead Price (EUR/MWh)","Intraday Price (EUR/MWh)"']
    for a, b, p in rows:
        lines.append(f'"{stamp(a)} - {stamp(b)}","Sequence 2","7",""')
        lines.append(f'"{stamp(a)} - {stamp(b)}","Sequence 1","{p}",""')
    return lines


def elia(rows):
    head = "DateTime;Resolution code;System imbalance;Marginal incremental price;"
    body = [f"{a.isoformat()};PT15M;-50.125;9.5;{p}" for a, _, p in reversed(rows)]
    return [head + "Positive imbalance price", *body]


def plain(rows):
    return ["time,price", *(f"{a.isoformat()},{p / 1000}" for a, _, p in rows)]


def save(folder, lines):
    path = folder / "export.csv"
    path.write_text("\n".join(lines) + "\n", encoding="utf-8")
    return path
