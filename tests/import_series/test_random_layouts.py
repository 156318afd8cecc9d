"""A known load, written in seeded random layouts."""

import random
from contextlib import suppress
from datetime import UTC, date, datetime, time, timedelta
from zoneinfo import ZoneInfo

import pytest

from flexmarket.importers.dated_file import read_dated_table
from flexmarket.importers.dated_table import Request
from flexmarket.importers.layout import Layout
from flexmarket.importers.meter import read_meters
from protocol.errors import InputError

SEEDS = range(100)
DAYS = date(2024, 3, 31), date(2024, 5, 7), date(2024, 10, 27), date(2025, 1, 14)
KW_PER_UNIT = {"kW": 1, "W": 1e-3, "kWh": 1, "Wh": 1e-3}
FORMATS = "%Y-%m-%d %H:%M", "%d.%m.%Y %H:%M", "%m/%d/%Y %I:%M %p", "%d/%m/%Y %H:%M", "%Hh%M %d%b%y"


class Export:
    """Each choice is shown somewhere in the file, or else leaves the reader nothing to go by."""

    def __init__(self, seed):
        self.random = random.Random(seed)
        pick = self.random.choice
        self.day, self.zone = pick(DAYS), ZoneInfo(pick(["Europe/Berlin", "Europe/Helsinki"]))
        self.step = timedelta(minutes=pick([30, 60, 60]))
        midnight = datetime.combine(self.day, time(), self.zone).astimezone(UTC)
        self.starts = [midnight + n * self.step for n in range(-3, 26 * 3600 // self.step.seconds)]
        self.kw = [self.random.randrange(1, 80) / 4 for _ in self.starts]
        self.title, self.stated = [], {"tz": self.zone.key}
        times, values = self.time_columns(), self.value_columns()
        groups = [times, values, *self.other_columns()]
        self.random.shuffle(groups)
        self.columns = [column for group in groups for column in group]
        for key, group in (("time", times), ("period", times[1:])):
            if count := self.stated.get(key):
                self.stated[key] = "+".join(map(self.position, group[:count]))
        self.stated["columns"] = {"power": self.position(values[0])}

    def position(self, column):
        return f"#{[one is column for one in self.columns].index(True) + 1}"

    def time_columns(self):
        pick, stated = self.random.choice, self.stated
        form = pick(["offset", "text", "text", "split", "parts", "period"])
        clock, ends = pick([self.zone, UTC]), pick([False, True])
        if form == "period":
            days = [t.astimezone(self.zone).date() for t in self.starts]
            firsts = (datetime.combine(day, time(), self.zone).astimezone(UTC) for day in days)
            counts = [
                (t - first) // self.step + 1 for t, first in zip(self.starts, firsts, strict=True)
            ]
            stated |= {"time": 1, "period": 1, "period_minutes": self.step.seconds // 60}
            return [["Date", *map(str, days)], [pick(["Period", "Slot"]), *map(str, counts)]]
        times = [(t + ends * self.step).astimezone(clock) for t in self.starts]
        heading = pick(["End", "Bis", "Interval ending"] if ends else ["Start", "Time", "Zeit"])
        stated |= {"times": "end" if ends else "start", "file_tz": str(clock), "time": 1}
        if form == "offset":
            return [[heading, *(t.isoformat() for t in times)]]
        place, zones = pick(["heading", "title", "column"]), []
        if place == "heading":
            heading += f" ({clock})"
        elif place == "title":
            self.title.append(pick(["Time zone: {}", "All timestamps are {}"]).format(clock))
        else:
            zones = [["Time zone", *[str(clock)] * len(times)]]
        if form == "text":
            stated["time_format"] = pick(FORMATS)
        forms = {"split": ["%d.%m.%Y", "%H:%M"], "parts": ["%Y", "%m", "%d", "%H", "%M"]}
        forms = forms.get(form) or [stated["time_format"]]
        names = {1: [heading], 2: ["Date", heading], 5: ["Year", "Month", "Day", heading, "Min"]}
        stated["time"] = len(forms)
        pairs = zip(names[len(forms)], forms, strict=True)
        return [[name, *(t.strftime(one) for t in times)] for name, one in pairs] + zones

    def value_columns(self):
        pick = self.random.choice
        unit = self.stated["unit"] = pick(list(KW_PER_UNIT))
        hours = self.step.seconds / 3600 if unit.endswith("h") else 1
        cells = [f"{kw * hours / KW_PER_UNIT[unit]:.4f}" for kw in self.kw]
        heading, place = pick(["Load", "Verbrauch", "Value"]), pick(range(5))
        if place == 1:
            cells = [f"{cell} {unit}" for cell in cells]
        cells[0] = pick([cells[0], "", "offline"])  # the day before
        if not pick(range(4)):
            self.kw[9], cells[9] = 0, pick(["", "-9999", "off"])
            self.stated |= {"missing": ["-9999", "off"], "blank": "zero"}
        if place == 2:
            self.title.append(f"Readings in {unit}")
        units = [["Unit", *[unit] * len(cells)]] * (place == 3)
        return [[heading + f" [{unit}]" * (place == 0), *cells], *units]

    def other_columns(self):
        others = {"Meter": "4711", "Status": "ok", "Reactive (kvar)": "0.25", "Comment": ""}
        chosen = self.random.sample(list(others), self.random.randrange(3))
        return [[[name, *[others[name]] * len(self.starts)]] for name in chosen]

    def text(self):
        pick = self.random.choice
        mark, point = pick([(",", "."), (";", ","), (";", "."), ("\t", ".")])
        head, *rows = (
            mark.join(cell.replace(".", point) if cell.count(".") == 1 else cell for cell in row)
            for row in zip(*self.columns, strict=True)
        )
        has_head = bool(pick(range(6)))
        self.stated["header_row"] = (len(self.title) + 1) * has_head
        legend = pick([[], ["", "Note: made up for a test"], [f"Total{mark}12"]])
        return "\n".join([*self.title, *[head] * has_head, *rows[:: pick([1, 1, -1])], *legend])


def read(path, export, **stated):
    table = read_dated_table(Request(path, Layout(format=1, **stated), export.day))
    span, roles = read_meters(table)
    assert roles == ["power"]
    return span.edges[:-1], span.values[0].tolist()


def test_a_series_is_read_rightly_or_refused_and_read_once_its_layout_is_stated(tmp_path):
    path, guessed = tmp_path / "meter.csv", 0
    for seed in SEEDS:
        export = Export(seed)
        path.write_text(export.text(), encoding="utf-8")
        own = [t.astimezone(export.zone).date() == export.day for t in export.starts]
        starts = [t for t, is_own in zip(export.starts, own, strict=True) if is_own]
        right = starts, pytest.approx(export.kw[3 : 3 + len(starts)])
        with suppress(InputError):
            assert read(path, export, tz=export.zone.key) == right, seed
            guessed += 1
        assert read(path, export, **export.stated) == right, seed
    assert guessed > len(SEEDS) / 5
