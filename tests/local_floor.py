"""A floor whose agents live in this process, for tests of the algorithm that need no socket."""

from pathlib import Path

from coordinator.books import Books
from coordinator.clearing import clear
from coordinator.options import Options
from flexmarket.case import read_market
from flexmarket.summary import write_summary
from hub_agent.agent import Hub
from operator_agent.agent import Operator
from protocol.rounds import Verdict


class LocalFloor:
    def __init__(self, case, out, seed=0, network="linearised"):
        self.out, self.market = Path(out), read_market(case)
        self.operator = Operator(case / "operator", self.out / "operator", seed, network)
        self.hubs = {
            name: Hub(case / "hubs" / name, self.out / "hubs" / name, name)
            for name in self.market.hubs
        }
        self.records = []

    def ask_hubs(self, questions):
        return {name: self.hubs[name].answer(question) for name, question in questions.items()}

    def ask_operator(self, question):
        return self.operator.answer(question)

    def ask_all(self, questions, question):
        return self.ask_hubs(questions), self.ask_operator(question)

    def end_round(self, record):
        self.records.append(record)

    def clear(self, **options):
        """Clear the market, write the result folder and return its summary."""
        options = Options(**options)
        outcome = clear(self, self.market, options)
        for agent in (self.operator, *self.hubs.values()):
            agent.close(Verdict(outcome.status, outcome.final_round))
        books = Books(self.out / "coordinator", self.market, [])
        for record in self.records:
            books.add_round(record, [], 0.0)
        books.write_exchanges(outcome)
        books.write_summary(outcome, {"wall_s": 0.0, "options": options.model_dump()})
        books.close()
        return write_summary(self.out, {})
