"""Studies: sets of market runs, and the tables and the page made from their results.

A study is a module of this package, named in `STUDIES`, with two functions:

    def plan(request: Request) -> list[Run]:
        return [request.run(f"seed {seed}", seed=seed, record=True) for seed in (0, 1)]

    def present(request: Request, results: list[Finished], findings: Findings) -> None:
        rows = [(one.run.seed, one.summary["rounds"]) for one in results]
        findings.page.section("Rounds", findings.table("rounds", ("seed", "rounds"), rows))

`Request`, `Run` and `Finished` are in `plans`, and `Findings` is in `runner`. The results come in
the order of the plan, and include runs that did not converge. The runner does the rest: progress,
sharing and resuming of runs, the table of runs, and writing the files. A flag that only some
studies take is a field of `Request`, and is named in the module's `FLAGS`.
"""

STUDIES = (
    "cases",
    "methods",
    "penalty",
    "prices",
    "seeds",
    "communication",
    "privacy",
    "foresight",
    "strategy",
)
NOMINATION_LEVELS = ("connection", "limit", "usual")
"""How far a hub inflates its nomination in the study `strategy`."""
