"""Agents that live in this process, for tests of the algorithm that need no socket."""

from pathlib import Path

from coordinator.admm.clearing import clear
from coordinator.admm.options import Options
from coordinator.methods import find_method
from coordinator.results import ResultWriter
from flexmarket.case.public import read_market
from flexmarket.results.summary import write_totals
from hub_agent.masking import with_masking
from hub_agent.zone_noise import ZoneHub
from operator_agent.zones.agent import ZoneOperator
from protocol.rounds import Verdict


class LocalAgents:
    check_peer = staticmethod(str)

    def __init__(self, case, out, seed=0, network="linearised"):
        self.out, self.market = Path(out), read_market(case)
        self.operator = ZoneOperator(case / "operator", self.out / "operator", seed, network)
        self.hubs = {
            name: ZoneHub(case / "hubs" / name, self.out / "hubs" / name, name)
            for name in self.market.hubs
        }
        self.records, self.dropped = [], {}

    def ask_hubs(self, questions):
        return {name: self.hubs[name].answer(question) for name, question in questions.items()}

    def ask_operator(self, question):
        return self.operator.answer(question)

    def ask_all(self, questions, question):
        return self.ask_hubs(questions), self.ask_operator(question)

    def leave_out(self, hub, cause, why):
        self.dropped[hub] = why

    def end_round(self, record):
        self.records.append(record)

    def clear(self, **options):
        """Clear the market, write the result folder and return its summary."""
        options = Options(**options)
        if options.zones:
            # Their words come without masks, which are added only as a reply is sent.
            self.hubs = {
                name: with_masking(hub, hub, self.check_peer) for name, hub in self.hubs.items()
            }
        outcome = clear(self, self.market, options, find_method(options.method))
        for name, agent in {"operator": self.operator, **self.hubs}.items():
            agent.close(Verdict(outcome.status, outcome.final_round, name in self.dropped))
        results = ResultWriter(self.out / "coordinator", self.market, [])
        for record in self.records:
            results.add_round(record, [], 0.0)
        results.write_exchanges(outcome)
        results.write_summary(
            outcome, {"wall_s": 0.0, "drop_reasons": self.dropped, "options": options.model_dump()}
        )
        results.close()
        return write_totals(self.out, {})
