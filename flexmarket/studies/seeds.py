"""The spread of the savings over draws of the noise."""

import statistics

from flexmarket.report import charts
from flexmarket.studies.plans import Finished, Request, Run
from flexmarket.studies.runner import Findings
from flexmarket.studies.savings import MEASURES, SAVINGS_HEADER, WITHOUT_HUBS, savings

FLAGS = ("seeds", "study_cases")
_SEEDS = (0, 1, 2, 3, 4)


def plan(request: Request) -> list[Run]:
    return [
        request.run(f"seed {seed}, study case {number}", seed=seed, study_case=number)
        for seed in request.seeds or _SEEDS
        for number in _cases(request)
    ]


def present(request: Request, results: list[Finished], findings: Findings) -> None:
    base, *others = _cases(request)
    seeds = request.seeds or _SEEDS
    runs = {(one.run.seed, one.run.options.study_case): one for one in results}
    saved = {(s, n): savings(runs[s, base], runs[s, n]) for n in others for s in seeds}
    spread, bars = [], []
    for number in others:
        columns = {
            name.replace("_", " "): [saved[seed, number][at] for seed in seeds]
            for at, name in enumerate(MEASURES)
        }
        spread += [(number, name, *_spread(column)) for name, column in columns.items()]
        title = f"Study case {number} against {base}"
        bars.append(charts.bar(seeds, columns, x_label="Seed", y_label="% saved", title=title))
    findings.page.section(
        "Savings",
        findings.table(
            "spread",
            ("study_case", "saving_in", "seeds", "least", "median", "most", "mean", "deviation"),
            spread,
            f"In per cent of study case {base} under the same noise, over the seeds for which both"
            " runs cleared. The deviation is the sample's standard deviation.",
        ),
        charts.figure("savings", "The savings for each draw of the noise.", *bars),
        findings.table(
            "savings",
            ("seed", "study_case", "operator_expense", "system_cost", *SAVINGS_HEADER),
            (
                (
                    *key,
                    one.cleared("operator_expense", "total"),
                    one.cleared("system_cost"),
                    *saved.get(key, [None] * len(MEASURES)),
                )
                for key, one in runs.items()
            ),
        ),
    )


def _cases(request: Request) -> list[int]:
    """The lowest is the base of the savings."""
    return sorted(request.study_cases or (WITHOUT_HUBS, 5))


def _spread(column: list[float | None]) -> list[float | None]:
    values = [value for value in column if value is not None]
    figures = (min, statistics.median, max, statistics.fmean)
    return [
        len(values),
        *(figure(values) if values else None for figure in figures),
        statistics.stdev(values) if len(values) > 1 else None,
    ]
