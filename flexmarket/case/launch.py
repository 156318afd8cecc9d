"""All that must be right before the programs of a market are started."""

from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

from agent_kit.inputs.table_file import has_table
from coordinator.admm.zone_sizes import fit_zones
from coordinator.interface import Market
from coordinator.links import links_by_hub
from coordinator.options import Options
from flexmarket.case.checks import Case, check_case
from flexmarket.case.public import check_rolling, read_market
from flexmarket.case.schedule_checks import nomination_path, unused_nominations
from hub_agent.settings import Privacy
from operator_agent.network_names import check_elements
from protocol.errors import SetupError
from protocol.keys import read_key_pair, read_public_keys
from protocol.messages import COORDINATOR, OPERATOR


def check_launch(
    folder: Path,
    options: Options,
    network: str,
    remote: Collection[str],
    keys_dir: Path | None,
    makes_keys: bool = False,
    follow: bool = False,
    is_under_way: bool = False,
    in_process: bool = False,
) -> tuple[Market, Case]:
    """Check all that is needed to start every program but those of remote and left-out hubs.

    With `makes_keys`, only a market with remote hubs needs any beforehand. In a rolling market
    that `is_under_way`, hubs may have changed their input since day-ahead, and one with a faulty
    folder is started all the same.
    """
    market = read_market(folder)
    check_rolling(options.rolling, market.step_minutes, network)
    links_by_hub(options.link or (), market.hubs, bool(options.zones))
    if follow and not options.rolling:
        raise SetupError("--follow", "needs --rolling")
    if unknown := sorted(set(remote) - set(market.hubs)):
        raise SetupError(folder, f"has no hub named {', '.join(unknown)}")
    # No program reads a nomination. A hub whose exchange is not the planned one is dropped.
    nominated = [
        hub
        for hub in market.hubs
        if has_table(nomination_path(folder, hub)) and not (folder / "hubs" / hub).is_dir()
    ]
    case = check_case(
        folder, elsewhere=[*remote, *nominated], intraday=not follow, is_under_way=is_under_way
    )
    case = replace(case, remarks=tuple(unused_nominations(folder, case.remote, market.steps)))
    if in_process and case.remote:
        raise SetupError("--in-process", f"needs the folder of {', '.join(case.remote)}")
    if keys_dir is None and case.remote:
        raise SetupError("--keys", f"is needed for remote hubs: {', '.join(case.remote)}")
    if keys_dir is not None and (case.remote or not makes_keys):
        read_key_pair(keys_dir, COORDINATOR)
        read_public_keys(keys_dir, case.remote)
        if options.zones and case.remote and not makes_keys:
            for hub in case.local:  # the remote hubs make their masks with these
                read_key_pair(keys_dir, hub)
            if options.sealed:
                read_key_pair(keys_dir, OPERATOR)
    if options.zones and case.hubs and not (case.remote or case.faulty):
        _check_least_zones(folder, case)
    check_elements(network, case.operator)
    return market, case


def _check_least_zones(folder: Path, case: Case) -> None:
    """A hub that no zone can hide is held, but a market in which all are is a mistake."""
    hubs = {name: hub.settings for name, hub in case.hubs.items()}
    least = {name: (own.privacy or Privacy()).least_zone for name, own in hubs.items()}
    with_gas = [name for name, own in hubs.items() if own.connection_m3h]
    if not fit_zones({"all": tuple(hubs)}, least, with_gas)[0]:
        raise SetupError(
            folder,
            f"has {len(hubs)} hubs{' that trade' * bool(case.left_out)}, {len(with_gas)} of them"
            " with gas: too few for any one's least_zone. Lower it under [privacy] in each"
            " hub.toml, or leave out --zones",
        )
