"""The keys of a market that is started on this machine."""

from pathlib import Path

from flexmarket.case.public import read_market
from flexmarket.local.plan import LaunchPlan
from protocol.keys import KeyPair, make_key_files, new_key_pair, read_key_pair, read_public_keys
from protocol.messages import COORDINATOR, OPERATOR

KEPT_KEYS = ".keys"
"""In the result of a sealed run that has not ended. What was sealed must open after a resume."""


def market_keys(plan: LaunchPlan) -> tuple[dict[str, KeyPair], dict[str, str]]:
    """The key pairs of the programs that start here, and every agent's public key. They are new,
    but for those that remote hubs have to know."""
    keys = {agent: new_key_pair() for agent in (COORDINATOR, *plan.agents)}
    is_sealed, public = plan.options.get("sealed"), {}
    if is_sealed and not plan.remote:
        kept = Path(plan.out_dir, KEPT_KEYS)
        for agent in plan.agents:
            make_key_files(kept, agent)
        keys |= {agent: read_key_pair(kept, agent) for agent in plan.agents}
    if plan.keys_dir:
        known = [COORDINATOR]
        if plan.options["zones"] and plan.remote:
            known = [agent for agent in keys if agent != OPERATOR or is_sealed]
        keys |= {agent: read_key_pair(Path(plan.keys_dir), agent) for agent in known}
        left_out = read_market(Path(plan.case_dir)).left_out  # one that calls is told so
        told = [hub for hub in left_out if Path(plan.keys_dir, f"{hub}.pub").exists()]
        public = read_public_keys(Path(plan.keys_dir), [*plan.remote, *told])
    return keys, public | {agent: keys[agent].public for agent in plan.agents}
