"""The join file: all that an owner needs to know of a market. It holds nothing secret."""

from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator

from agent_kit.inputs.problems import Problems, quoted, suggestion
from agent_kit.inputs.records import AgentSettings, NonNegative, Positive
from agent_kit.inputs.settings import read_settings, write_settings
from agent_kit.inputs.tables import read_rows
from flexmarket.case.public import MarketSettings, PublicConnection
from protocol.delivery_day import standard_start
from protocol.errors import SetupError
from protocol.keys import is_key, make_key_files, read_public_key
from protocol.messages import COORDINATOR, OPERATOR
from protocol.sockets import endpoint


def _address(text: str) -> str:
    try:
        host = endpoint(text).removeprefix("tcp://").rpartition(":")[0]
    except SetupError:
        raise ValueError("is no address; write HOST:PORT") from None
    if host in ("0.0.0.0", "*", "[::]"):
        raise ValueError("must be the name or address by which the owners reach this machine")
    return text


def _key(text: str) -> str:
    if not is_key(text):
        raise ValueError("is no public key; ask the market for the file again")
    return text


class JoinFile(AgentSettings):
    address: Annotated[str, AfterValidator(_address)]
    coordinator_key: Annotated[str, AfterValidator(_key)]
    gas_lhv_kwh_m3: Positive
    connection: PublicConnection | None = None
    """In a file for one hub: the most that it may draw."""
    clock_change_h: NonNegative | None = None
    """That of market.toml, if the case has many days and one of them has 23 or 25 hours."""

    @property
    def market(self) -> MarketSettings:
        """The part of market.toml that says when the steps are."""
        keys = {"format", "steps", "step_minutes", "start", "clock_change_h"}
        return MarketSettings(**self.model_dump(include=keys, exclude_none=True))


def read_join_file(path: Path) -> JoinFile:
    problems = Problems()
    found = read_settings(path, JoinFile, problems)
    problems.raise_any()
    assert found
    return found


def write_join_file(
    path: Path, case: Path, address: str, keys_dir: Path, hub: str | None
) -> JoinFile:
    """Only an earlier join file is replaced. The coordinator gets a key if it has none."""
    from operator_agent.assets import Connection
    from operator_agent.data import OperatorSettings  # it brings Pyomo

    problems = Problems()
    market = read_settings(case / "market.toml", MarketSettings, problems)
    operator = read_settings(case / OPERATOR / "operator.toml", OperatorSettings, problems)
    if market and market.start and not standard_start(market.start):
        problems.add(case / "market.toml", "is no date or time in ISO 8601", field="start")
    registry = case / OPERATOR / "hubs.csv"
    rows = {row.hub: row for row in read_rows(registry, Connection, problems)} if hub else {}
    if hub and hub not in rows:
        problems.add(registry, f"has no hub {quoted(hub)}{suggestion(hub, rows)}", field="hub")
    try:
        _address(address)
    except ValueError as error:
        problems.add(Path("--address"), str(error))
    if path.exists() and not read_settings(path, JoinFile, Problems()):
        problems.add(path, "exists and is no join file; choose another --out")
    problems.raise_any()
    assert market and operator
    make_key_files(keys_dir, COORDINATOR)
    has_change = market.is_many_days and "clock_change_h" in market.model_fields_set
    content = JoinFile(
        format=operator.format,
        steps=market.steps,
        step_minutes=market.step_minutes,
        start=market.start,
        address=address,
        coordinator_key=read_public_key(keys_dir, COORDINATOR),
        gas_lhv_kwh_m3=operator.gas_lhv_kwh_m3,
        connection=PublicConnection.of(rows[hub]) if hub else None,
        clock_change_h=market.clock_change_h if has_change else None,
    )
    write_settings(path, content)
    return content
