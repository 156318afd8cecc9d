"""What a clearing sends, how long it takes over slow links, and what a central market would ask."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from coordinator.methods import METHODS
from flexmarket.case.public import read_market
from flexmarket.report import charts
from flexmarket.report.page import Fold
from flexmarket.studies.convergence import logged_events
from flexmarket.studies.disclosure import DISCLOSURE_HEADER, disclosures
from flexmarket.studies.plans import Finished, Request, Run
from flexmarket.studies.relay import LEAST_TIMEOUT_S, SEGMENT_BYTES, Link
from flexmarket.studies.runner import LEVELS, Findings
from flexmarket.studies.simulated_links import plan_links, present_links
from flexmarket.studies.store import RELAY_FILE, read_marker
from flexmarket.studies.variants import fewer_hubs
from flexmarket.studies.zmtp import PARTS
from protocol.errors import SetupError
from protocol.messages import OPERATOR

FLAGS = ("methods", "hubs", "links", "zones", "simulate")
_LINKS = (Link(25), Link(25, 1))
_IN_PROCESS = " The run without a relay was made in one process, so its wall time does not compare."
_DIRECTIONS = ("to_agent", "from_agent")
_VOLUME_HEADER = (
    "status",
    "rounds",
    "messages",
    "bytes",
    "bytes_per_round",
    "bytes_per_hub_and_round",
    "operator_bytes",
)


class _Traffic(NamedTuple):
    """A row of coordinator/traffic.csv."""

    round: int
    agent: str
    direction: str
    messages: int
    bytes: int
    heartbeats: int
    heartbeat_bytes: int


def plan(request: Request) -> list[Run]:
    """The first run is the base: fewer hubs, slow links and zones are tried with its method."""
    request = replace(request, in_process=bool(request.in_process))
    others = () if request.options.algorithm else METHODS
    methods = request.methods or (request.options.method, *others)
    runs = [request.run(name, method=name) for name in dict.fromkeys(methods)]
    for count in _hub_counts(request):
        runs.append(request.run(f"hubs: {count}", method=methods[0], variant=fewer_hubs(count)))
    for link in _LINKS if request.links is None else request.links:
        label = f"{link.delay_ms:g} ms, {link.loss_percent:g} % loss"
        runs.append(request.run(label, method=methods[0], relay=link))
    return runs + request.zone_runs(method=methods[0]) + plan_links(request, methods[0])


def present(request: Request, results: list[Finished], findings: Findings) -> None:
    base = results[0]
    findings.csv(
        "traffic",
        ("run", *_Traffic._fields),
        ((one.run.label, *row) for one in results for row in _traffic(one)),
    )
    _by_agent(base, findings)
    linked = [one for one in results if one.run.may_fail]
    results = [one for one in results if not one.run.may_fail]
    on_zones = [one for one in results if one.run.options.zones]
    plain = [one for one in results if not (one.run.variant or one.run.relay or one in on_zones)]
    _by_method(plain, findings)
    if on_zones:
        _by_zones([base, *on_zones], findings)
    _by_hubs([*(one for one in results if one.run.variant), base], findings)
    _by_link(base, [one for one in results if one.run.relay], findings)
    if linked:
        present_links(base, linked, findings)
    _against_central(base, findings)


def _hub_counts(request: Request) -> list[int]:
    total = len(read_market(request.case_dir).hubs)
    counts = (math.ceil(total / 8), math.ceil(total / 2)) if request.hubs is None else request.hubs
    if any(count > total for count in counts):
        raise SetupError("--hubs", f"the case has only {total}; study a larger case for more")
    return sorted(set(counts) - {total})


def _traffic(one: Finished) -> list[_Traffic]:
    return [_Traffic(**row) for row in one.rows("coordinator/traffic.csv")]


def _agent_totals(one: Finished) -> dict[str, list[int]]:
    """Messages and bytes to each agent, then from it."""
    totals: dict[str, list[int]] = defaultdict(lambda: [0, 0, 0, 0])
    for row in _traffic(one):
        at = 2 * _DIRECTIONS.index(row.direction)
        totals[row.agent][at] += row.messages
        totals[row.agent][at + 1] += row.bytes
    return totals


def _volume(one: Finished) -> list[object]:
    """The columns of _VOLUME_HEADER."""
    status, rounds, messages, size = (one.summary[key] for key in _VOLUME_HEADER[:4])
    operator = sum(row.bytes for row in _traffic(one) if row.agent == OPERATOR)
    hubs = len(read_market(one.case_dir).hubs)
    means = [round(size / rounds), round((size - operator) / rounds / hubs)] if rounds else [0, 0]
    return [status, rounds, messages, size, *means, operator]


def _by_agent(base: Finished, findings: Findings) -> None:
    rounds = list(range(1, base.summary["rounds"] + 1))
    kilobytes: dict[str, dict[int, float]] = defaultdict(lambda: defaultdict(float))
    for row in _traffic(base):
        party = "the operator" if row.agent == OPERATOR else "all hubs"
        kilobytes[f"{row.direction.removesuffix('_agent')} {party}"][row.round] += row.bytes / 1000
    series = {label: [sizes[at] for at in rounds] for label, sizes in sorted(kilobytes.items())}
    agents = findings.table(
        "agents",
        ("agent", "messages_to", "bytes_to", "messages_from", "bytes_from"),
        ((agent, *totals) for agent, totals in _agent_totals(base).items()),
    )
    findings.page.section(
        "Traffic",
        "Messages and their payload are counted at the coordinator's socket, through which all of"
        " them pass. traffic.csv has them for every run, round, agent and direction.",
        charts.figure(
            "rounds",
            f"What each round of {base.run.label} sends.",
            charts.line(rounds, series, x_label="Round", y_label="kB") if rounds else None,
        ),
        Fold("By agent", [agents]),
    )


def _by_method(results: list[Finished], findings: Findings) -> None:
    findings.page.section(
        "Method and tolerance",
        findings.table(
            "methods",
            ("method", *_VOLUME_HEADER),
            ((one.run.label, *_volume(one)) for one in results),
        ),
        findings.table(
            "tolerances",
            ("method", "tolerance", "rounds", "messages", "bytes"),
            (row for one in results for row in _tolerances(one)),
            "A looser tolerance is not run. It is read from the method's one run: the traffic up"
            " to the first round with whole binaries that met it, and that of the closing round."
            " A real run may take longer, as the operator's network model must also have come to"
            " rest, and with a very loose tolerance it fails the check against the exact flows.",
        ),
    )


def _tolerances(one: Finished) -> Iterator[tuple[object, ...]]:
    traffic, last, own = _traffic(one), one.summary["rounds"], one.run.options.tolerance
    reached = {float(at): one.summary["rounds_to"][at] for at in LEVELS if float(at) > own}
    reached[own] = last - 1 if one.converged else None
    for tolerance, at in reached.items():
        if at is None:
            yield one.run.label, tolerance, None, None, None
            continue
        rows = [row for row in traffic if row.round <= at or row.round == last]
        totals = sum(row.messages for row in rows), sum(row.bytes for row in rows)
        yield one.run.label, tolerance, at + 1, *totals


def _by_zones(results: list[Finished], findings: Findings) -> None:
    findings.page.section(
        "Zones",
        findings.table(
            "zones",
            ("zones", *_VOLUME_HEADER, "wall_s"),
            ((one.run.options.zones, *_volume(one), one.summary["wall_s"]) for one in results),
            "The first row is the open market. On zone sums the operator gets a row for each zone,"
            " and no longer one for each hub.",
        ),
    )


def _by_hubs(results: list[Finished], findings: Findings) -> None:
    findings.page.section(
        "Number of hubs",
        findings.table(
            "hubs",
            ("hubs", *_VOLUME_HEADER, "wall_s"),
            (
                (len(read_market(one.case_dir).hubs), *_volume(one), one.summary["wall_s"])
                for one in results
            ),
            "The smaller cases keep the networks and some of the hubs.",
        ),
    )


def _by_link(base: Finished, relayed: list[Finished], findings: Findings) -> None:
    times, wire = [], []
    for one in (base, *relayed):
        link = one.run.relay or Link()
        trips = len(logged_events(one.folder, "coordinator", "asking"))
        times.append(
            (
                one.run.label if one.run.relay else "no relay",
                float(link.delay_ms),
                float(link.loss_percent),
                one.summary["status"],
                one.summary["rounds"],
                trips,
                trips * 2 * link.delay_ms / 1000,
                one.summary["wall_s"],
                one.cleared("system_cost"),
            )
        )
    for one in relayed:
        seen = read_marker(one.folder / RELAY_FILE)
        for direction in _DIRECTIONS:
            rows = [row for row in _traffic(one) if row.direction == direction]
            at_socket = sum(row.bytes + row.heartbeat_bytes for row in rows)
            counts = (seen[direction].get(part, 0) for part in (*PARTS, "total"))
            wire.append((one.run.label, direction, at_socket, *counts))
    header = ("link", "delay_ms", "loss_percent", "status", "rounds", "round_trips", "in_transit_s")
    findings.page.section(
        "Delay and loss",
        "Every agent reaches the coordinator through a relay on loopback, which adds the delay each"
        f" way. TCP turns loss into waiting, and so does the relay: it holds a lost segment of"
        f" {SEGMENT_BYTES} bytes, and all behind it, for {1000 * LEAST_TIMEOUT_S:g} ms plus a round"
        " trip. No message is lost. Fast retransmit and congestion control are left out.",
        findings.table(
            "links",
            (*header, "wall_s", "system_cost"),
            times,
            "The time in transit is the round trips times twice the delay. Wall time is measured."
            + _IN_PROCESS * bool(base.summary.get("in_process")),
        ),
        findings.table(
            "wire",
            ("link", "direction", "socket_bytes", *PARTS, "total"),
            wire,
            "The coordinator's count, its pings included, and beside it the relay's own, in bytes."
            " TCP and IP headers are in neither.",
        ),
    )


def _against_central(base: Finished, findings: Findings) -> None:
    totals = _agent_totals(base)
    findings.page.section(
        "A central market",
        "A central market needs each hub's whole model: its devices with their sizes, efficiencies"
        " and costs, its vehicles' stays, its loads and prices, and every device's day-ahead"
        " schedule. Here a hub sends none of these, but its power and gas exchange in each round."
        " That is usually more bytes, and it can still give some of them away.",
        findings.table(
            "disclosure",
            ("hub", *DISCLOSURE_HEADER, "messages_sent_here", "bytes_sent_here"),
            ((hub, *counts, *totals[hub][2:]) for hub, counts in disclosures(base.case_dir)),
        ),
    )
