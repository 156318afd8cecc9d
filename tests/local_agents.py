"""A market in this process whose agents a test can reach, to change or to watch them."""

from dataclasses import replace
from pathlib import Path

from coordinator.options import Options
from flexmarket.case.public import read_market
from flexmarket.local.in_process import clear_in_process, members_of
from flexmarket.local.plan import LaunchPlan, Reporter
from flexmarket.results.summary import write_totals


class LocalAgents:
    """`operator` and `hubs` are built at once, and may be patched or replaced. Unlike `run`, this
    does not check the case first, and its hubs insist on neither zones nor gates."""

    def __init__(self, case, out, seed=0, network="linearised", rolling=None):
        self.out, self.market = Path(out), read_market(case)
        names, options = ["operator", *self.market.hubs], Options(rolling=rolling).model_dump()
        # A short deadline makes for frequent pings, on which a waiting agent looks again.
        self.plan = LaunchPlan(str(case), str(out), names, options, seed, network, deadline_s=1)
        self.members = members_of(self.plan)
        self.hubs = {name: member.build(False) for name, member in self.members.items()}
        self.operator = self.hubs.pop("operator")._operator
        self.records, self.notices = [], []

    def agent(self, name):
        return self.operator if name == "operator" else self.hubs[name]

    def masking(self, name):
        """The hub behind its sealing."""
        return self.hubs[name]._hub

    def hub(self, name):
        """The hub behind its masking too."""
        return self.masking(name)._hub

    def answer(self, name, question):
        return self.agent(name).answer(question)

    def clear(self, **options):
        """Clear the market, write the result folder and return its summary."""
        plan = replace(self.plan, options=Options(**options).model_dump(mode="json"))
        members = {
            name: replace(member, build=lambda _, name=name: _Reached(self, name), overwrite=True)
            for name, member in self.members.items()
        }
        clear_in_process(plan, members, Reporter(plan, self.records.append, self.notices.append))
        # An error or a failed assertion in an agent would otherwise pass for a drop-out.
        assert not [notice for notice in self.notices if " stopped: " in notice]
        return write_totals(self.out, {})


class _Reached:
    def __init__(self, agents, name):
        self._agents, self._name = agents, name

    def answer(self, question):
        return self._agents.answer(self._name, question)

    def __getattr__(self, member):
        return getattr(self._agents.agent(self._name), member)
