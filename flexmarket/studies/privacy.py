"""What the exchanged values give away: in the open market, with noise, and on zone sums."""

from flexmarket.privacy.audit import HEADER, audit_transcript, transcript_path
from flexmarket.privacy.estimates import FEWEST_TO_FIT, VIEWS
from flexmarket.privacy.facts import COSTS, FACTS, PROFILES
from flexmarket.privacy.leakage import EXACT, Leakage
from flexmarket.privacy.observers import read_recording
from flexmarket.privacy.scores import by_observer
from flexmarket.report import charts
from flexmarket.report.page import Figure, Html, verdict
from flexmarket.studies.defences import Measured, compare, plan_zones
from flexmarket.studies.observers import plan_observers, who_learns_what
from flexmarket.studies.plans import Finished, Request, Run
from flexmarket.studies.runner import Findings
from protocol.messages import COORDINATOR

FLAGS = ("reply_noises", "zones", "seeds", "gates")
_NOISES = (0.02, 0.2)
_READ = {
    "battery_kw": "The battery's power",
    "chp_upkeep": "The CHP unit's upkeep cost",
    "discomfort_cost": "The cost of shifting load",
}
_SINGLE = tuple(fact for fact in FACTS if fact not in PROFILES)
_ERROR = (
    "An error is the mean absolute error in per cent of the mean true value; for has_chp, the"
    " per cent of hubs judged wrongly. The lower it is, the more has leaked."
)


def plan(request: Request) -> list[Run]:
    levels = dict.fromkeys((0.0, *(request.reply_noises or _NOISES)))
    return (
        [
            request.run(f"noise {level:g}" if level else "no noise", record=True, reply_noise=level)
            for level in levels
        ]
        + plan_zones(request)
        + plan_observers(request)
    )


def present(request: Request, results: list[Finished], findings: Findings) -> None:
    recorded = ((one, read_recording(one.case_dir, one.folder)) for one in results if one.cleared())
    scored = [(one, recording, by_observer(recording)) for one, recording in recorded]
    if scored:
        who_learns_what(scored, findings)
    measured = [
        (one, leakages[COORDINATOR])
        for one, _, leakages in scored
        if not one.run.options.rolling and one.run.seed == request.seed
    ]
    in_open = [pair for pair in measured if not pair[0].run.options.zones]
    on_zones = [pair for pair in measured if pair[0].run.options.zones]
    if in_open and not in_open[0][0].run.reply_noise:
        _leaks(in_open[0][1], findings)
    if measured:
        compare(measured, findings)
    if in_open:
        _noise(in_open, findings)
        _keep_estimates("estimates", "reply_noise", in_open, findings)
    if on_zones:
        _keep_estimates("zone_estimates", "label", on_zones, findings)
    findings.page.section("Fields on the wire", *_audit(results, findings))


def _leaks(leakage: Leakage, findings: Findings) -> None:
    exact = {fact: leakage.exact(fact, "transcript") for fact in _READ}
    lines = [
        f"{what} is read to within {EXACT:.1%} for {exact[fact]} of the"
        f" {leakage.holders(fact)} hubs that have one."
        for fact, what in _READ.items()
        if exact[fact]
    ]
    rows = [
        (fact, leakage.holders(fact), *(_per_cent(leakage.error(fact, view)) for view in VIEWS))
        for fact in FACTS
    ]
    findings.page.section(
        "Leaks",
        verdict("The replies give private figures away", lines, good=False) if lines else None,
        "Every estimate knows the hub's type and connection size. The next columns add its final"
        " schedule, then its day-ahead schedule, then all that the coordinator saw. The last has"
        " only both schedules and the final prices, which any market reveals. Better"
        " estimators may exist, so at least this much leaks.",
        f"With no more than {FEWEST_TO_FIT} hubs there are too few to fit on: for all but the"
        " loads, the schedules then add nothing to the type."
        if len(leakage.hubs) <= FEWEST_TO_FIT
        else None,
        findings.table("leakage", ("fact", "hubs_with_it", *VIEWS), rows, _ERROR),
        _against_truth(leakage),
    )


def _against_truth(leakage: Leakage) -> Figure | None:
    def chart(fact: str, unit: str) -> charts.Chart | None:
        truth = leakage.values(fact)[:, 0]
        has = truth >= 0
        views = {view: leakage.values(fact, view)[has, 0] for view in ("type", "transcript")}
        if not leakage.holders(fact):
            return None
        return charts.scatter(truth[has], views, title=fact, x_label="truth", y_label=unit)

    loads = {"truth": leakage.values("power_load")[0]} | {
        view: leakage.values("power_load", view)[0] for view in ("type", "transcript")
    }
    title = f"power_load of {leakage.hubs[0]}"
    return charts.figure(
        "estimates",
        "Estimates against the truth, without noise. In the scatter plots a dot is a hub.",
        charts.line(range(len(loads["truth"])), loads, title=title, x_label="step", y_label="kW"),
        chart("battery_kw", "estimate, kW"),
        *(chart(fact, "estimate, per kWh") for fact in COSTS),
    )


def _noise(measured: Measured, findings: Findings) -> None:
    figures = ("system_cost", "gap", "rounds", "bytes")
    prices = [(one.run.reply_noise, *map(one.cleared, figures)) for one, _ in measured]
    leaks = [
        (
            one.run.reply_noise,
            *(_per_cent(leakage.error(fact, "transcript")) for fact in FACTS),
            *(leakage.exact(fact, "transcript") for fact in _READ),
        )
        for one, leakage in measured
    ]
    header = ("reply_noise", *FACTS, *(f"exact_{fact}" for fact in _READ))
    caption = "Errors from the transcript, then the hubs whose figure is read exactly."
    findings.page.section(
        "Noise on the replies",
        "The noise covers the early rounds only. Both schedules and the later rounds stay exact."
        " The estimators make no attempt to filter it, so it hides no more than is shown here.",
        findings.table("noise_leakage", header, leaks, caption),
        findings.table("noise_cost", ("reply_noise", *figures), prices, "What the noise costs."),
    )


def _keep_estimates(name: str, key: str, measured: Measured, findings: Findings) -> None:
    """`key` is the field of Run that tells the runs apart."""
    rows = []
    for one, leakage in measured:
        for fact in _SINGLE:
            columns = [leakage.values(fact, view)[:, 0].tolist() for view in (None, *VIEWS)]
            rows += [
                (getattr(one.run, key), hub, fact, truth, *estimates)
                for hub, truth, *estimates in zip(leakage.hubs, *columns, strict=True)
                if truth >= 0
            ]
    findings.csv(name, (key, "hub", "fact", "truth", *VIEWS), rows)


def _audit(results: list[Finished], findings: Findings) -> tuple[Html, Html]:
    audits = {one.run.label: audit_transcript(transcript_path(one.folder)) for one in results}
    faults = [f"{label}: {text}" for label, one in audits.items() for text in one.complaints]
    frames = sum(one.frames for one in audits.values())
    headline = "Something unlisted crossed" if faults else "Only listed fields crossed"
    label, first = next(iter(audits.items()))
    return (
        verdict(f"{headline} the wire, in {frames:,} frames", faults, good=not faults),
        findings.table("fields", HEADER, first.rows, f"The run with {label}."),
    )


def _per_cent(share: float | None) -> float | None:
    return None if share is None else 100 * share
