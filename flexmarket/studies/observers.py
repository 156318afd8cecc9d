"""The privacy study's sealed runs and gates, and who learns what in each of its runs."""

from collections.abc import Sequence
from dataclasses import replace

from flexmarket.case.public import read_market
from flexmarket.privacy.leakage import Leakage
from flexmarket.privacy.metering import ROUNDING_HEADER, rounding_rows
from flexmarket.privacy.observers import Recording
from flexmarket.privacy.operator_secrets import OPERATOR_HEADER, operator_rows
from flexmarket.privacy.scores import HEADER, score_rows
from flexmarket.studies.plans import Finished, Request, Run
from flexmarket.studies.runner import Findings
from protocol.errors import SetupError
from protocol.gates import gate_steps

Scored = Sequence[tuple[Finished, Recording, dict[str, Leakage]]]

_GATES = 360.0


def plan_observers(request: Request) -> list[Run]:
    """The first number of zones is run sealed for each seed, which draws the hubs' noise anew."""
    if request.keeps_to_stored_runs:
        return []
    first, runs = request.zone_runs(record=True)[:1], []
    for run in first:
        sealed = run.options.model_copy(update={"sealed": True})
        for seed in request.seeds or (request.seed,):
            label = f"{run.label}, sealed" + f", seed {seed}" * bool(request.seeds)
            runs.append(replace(run, label=label, options=sealed, seed=seed))
    zones = first[0].options.zones if first else None
    for minutes in _gates(request):
        label = f"zones: {zones}, " * bool(zones) + f"gates every {minutes:g} min"
        runs.append(request.run(label, record=True, zones=zones, rolling=minutes))
    return runs


def _gates(request: Request) -> tuple[float, ...]:
    market = read_market(request.case_dir)
    try:
        periods = [gate_steps(one, market.step_minutes) for one in request.gates or (_GATES,)]
    except ValueError as error:
        if request.gates:
            raise SetupError("--gates", str(error)) from None
        return ()
    return (_GATES,) * (periods[0] < market.steps) if request.gates is None else request.gates


def who_learns_what(scored: Scored, findings: Findings) -> None:
    from flexmarket.case.checks import check_case  # it brings Pyomo

    rows = (
        (one.run.label, *row)
        for one, recording, own in scored
        for row in score_rows(recording, own)
    )
    findings.page.section(
        "Who learns what",
        "The costs are the hubs' CHP upkeep and discomfort costs. Each observer is scored with a"
        " hub's type and connection size alone, with its schedules and their prices too, and with"
        " all that it has seen. Better estimators may exist, so at least this much leaks.",
        findings.table(
            "observers",
            ("run", *HEADER),
            rows,
            "Near is within 5 %, and exact within 0.1 %. The gain is the share of the median error"
            " that is gone, against the type alone. A load counts once for each step at which it is"
            " read to 0.01 kW.",
        ),
    )
    findings.page.section(
        "The operator's own figures",
        findings.table(
            "operator",
            ("run", *OPERATOR_HEADER),
            (
                (one.run.label, *row)
                for one, *_ in scored
                for row in operator_rows(one.case_dir, one.folder)
            ),
            "What the coordinator reads from the operator's replies: its premium to within 5 %, and"
            " whether it is short or over. Guessing the latter is right at half of the steps.",
        ),
    )
    first, recording, _ = next((own for own in scored if own[0].run.options.zones), scored[0])
    findings.page.section(
        "Rounded schedules",
        findings.table(
            "rounding",
            ROUNDING_HEADER,
            rounding_rows(recording, check_case(first.case_dir).operator.premiums),
            f"What the operator would learn in the run {first.run.label}, if it saw the schedules"
            " only to a meter's resolution. The cost of making up the rounding errors from the"
            " external networks is calculated, and comes from no run.",
        ),
    )
