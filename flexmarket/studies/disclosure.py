"""What each hub would hand to a central market: its whole folder, counted."""

from collections.abc import Iterator
from pathlib import Path

from agent_kit.inputs.problems import Problems, stored_table
from agent_kit.inputs.schedule import DAY_AHEAD_FILE
from agent_kit.inputs.table_file import has_table
from agent_kit.inputs.tables import read_rows, read_series

DISCLOSURE_HEADER = (
    "devices",
    "device_parameters",
    "vehicle_stays",
    "load_and_weather_values",
    "price_values",
    "schedule_values",
    "file_bytes",
)
_SERIES = ("series.csv", "prices.csv", DAY_AHEAD_FILE)


def disclosures(case_dir: Path) -> Iterator[tuple[str, list[int]]]:
    """Each hub, with the columns of DISCLOSURE_HEADER."""
    from flexmarket.case.checks import check_case  # it brings Pyomo
    from hub_agent.devices.ev import EvStay

    for name, hub in check_case(case_dir).hubs.items():
        folder, problems = case_dir / "hubs" / name, Problems()
        devices = list(hub.settings.sections.values())
        parameters = sum(len(device.model_dump(exclude_none=True)) for device in devices)
        stays = read_rows(folder / "evs.csv", EvStay, problems, optional=True)
        steps = hub.settings.steps
        values = [
            steps * len(read_series(folder / file, steps, problems, others=True))
            if has_table(folder / file)
            else 0
            for file in _SERIES
        ]
        problems.raise_any()
        files = [stored_table(folder / file) for file in ("hub.toml", "evs.csv", *_SERIES)]
        size = sum(path.stat().st_size for path in files if path.exists())
        yield name, [len(devices), parameters, len(stays), *values, size]
