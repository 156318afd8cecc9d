"""Agents that live in this process, for tests of the algorithm that need no socket."""

import time
from contextlib import closing, suppress
from pathlib import Path

from agent_kit.runtime.agent import NotYetError
from coordinator.admm.clearing import clear
from coordinator.admm.gates import clear_day
from coordinator.admm.options import Options
from coordinator.gate_results import GateResultWriter
from coordinator.methods import find_method
from coordinator.results import ResultWriter
from flexmarket.case.public import read_market
from flexmarket.results.summary import write_totals
from hub_agent.masking import with_masking
from hub_agent.rolling.agent import RollingHub
from operator_agent.rolling.agent import RollingOperator
from protocol.rounds import Verdict


def patiently(agent, question):
    for _ in range(300):
        with suppress(NotYetError):
            return agent.answer(question)
        time.sleep(0.1)
    raise TimeoutError


class LocalAgents:
    check_peer = staticmethod(str)

    def __init__(self, case, out, seed=0, network="linearised"):
        self.out, self.market = Path(out), read_market(case)
        self.operator = RollingOperator(case / "operator", self.out / "operator", seed, network)
        self.hubs = {
            name: RollingHub(case / "hubs" / name, self.out / "hubs" / name, name)
            for name in self.market.hubs
        }
        self.records, self.dropped = [], {}

    def ask_hubs(self, questions):
        return {name: patiently(self.hubs[name], question) for name, question in questions.items()}

    def ask_operator(self, question):
        return patiently(self.operator, question)

    def ask_all(self, questions, question):
        return self.ask_hubs(questions), self.ask_operator(question)

    def leave_out(self, hub, cause, why):
        self.dropped[hub] = why

    def end_round(self, record):
        self.records.append(record)

    def stored_day(self):
        return None

    def end_gate(self, gate, day):
        self._write_rounds()
        self.results.add_gate(gate)
        self.dropped = {}

    def drop(self, hubs):
        self.dropped = dict.fromkeys(hubs, "missed every gate")

    def _write_rounds(self):
        for record in self.records:
            if record.round > self.results.rounds:
                self.results.add_round(record, [], 0.0)

    def clear(self, **options):
        """Clear the market, write the result folder and return its summary."""
        options, folder = Options(**options), self.out / "coordinator"
        if options.zones:
            # Their words come without masks, which are added only as a reply is sent.
            self.hubs = {
                name: with_masking(hub, hub, self.check_peer) for name, hub in self.hubs.items()
            }
        if options.rolling:
            self.results, run = GateResultWriter(folder, self.market, [], None), clear_day
        else:
            self.results, run = ResultWriter(folder, self.market, []), clear
        with closing(self.results):
            outcome = run(self, self.market, options, find_method(options.method))
            for name, agent in {"operator": self.operator, **self.hubs}.items():
                agent.close(Verdict(outcome.status, outcome.final_round, name in outcome.dropped))
            self._write_rounds()
            self.results.write_exchanges(outcome)
            extra = {"wall_s": 0.0, "drop_reasons": self.dropped, "options": options.model_dump()}
            self.results.write_summary(outcome, extra)
        return write_totals(self.out, {})
