"""A hub with a good key that goes wrong from a given round on.

Arguments: random, adjusting or sleep; the round; the hub's folder; the coordinator's address.
"""

import sys
import time
from pathlib import Path

import numpy as np

from agent_kit.runtime.connection import ConnectionSettings
from agent_kit.runtime.loop import serve
from hub_agent.agent import Hub
from protocol.keys import read_key_pair, read_public_key
from protocol.logs import logging_to
from protocol.rounds import Answer


class FaultyHub(Hub):
    fault, first_round = "", 0

    def answer(self, question):
        answer = super().answer(question)
        if question.round < self.first_round or answer.exchange is None:
            return answer
        if self.fault == "sleep":
            time.sleep(3600)
        if self.fault == "adjusting":
            return Answer("adjusting", answer.exchange)
        own = self.model.data.settings
        draws = np.random.default_rng(question.round).random(answer.exchange.shape)
        return Answer("ok", draws * np.array([own.connection_kw, own.connection_m3h])[:, None])


def main(fault, first_round, folder, address):
    FaultyHub.fault, FaultyHub.first_round = fault, int(first_round)
    name, keys = Path(folder).name, Path("keys")
    out = Path("far/hubs", name)
    own, theirs = read_key_pair(keys, name), read_public_key(keys, "coordinator")
    with logging_to(Path("far"), name):
        settings = ConnectionSettings(name, address, own, theirs)
        verdict = serve(lambda: FaultyHub(Path(folder), out, name), settings, out)
    print(verdict.cause)


if __name__ == "__main__":
    main(*sys.argv[1:])
