"""What a hub gains by nominating an exchange that it does not mean to have, and selling it back.

The invented part is a second hub with plain bids at the same bus, so the real one keeps its true
schedule and costs. The cheat knows two other days with the same forecast.
"""

import hashlib
from collections.abc import Sequence
from functools import cache, partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING

import numpy as np

from agent_kit.inputs.nomination import NOMINATION_FILE, read_nomination, write_nomination
from agent_kit.inputs.problems import Problems
from agent_kit.inputs.tables import write_rows
from coordinator.options import Options
from flexmarket.results.reading import read_rows
from flexmarket.studies.plans import Finished, Request, Run, Variant
from flexmarket.studies.store import case_digest, make_run
from flexmarket.studies.variants import copy_case
from protocol.errors import SetupError
from protocol.files import write_atomically
from protocol.messages import OPERATOR
from protocol.result_format import agent_dir, read_summary
from protocol.rounds import POWER, Array

if TYPE_CHECKING:
    from flexmarket.case.checks import Case
    from flexmarket.screening.usual_range import UsualRange

HEADER = (
    *("hub", "nominates", "status", "invented_kwh", "unsold_kwh", "gain", "operator_loses"),
    *("screening", "screened_gain"),
)
_NO_PRICE = 1e-4
_SHARES = np.linspace(1, 0, 101)
"""Of what it would like to invent: a careful cheat takes the first that passes."""


def runs(request: Request, hub: str, levels: Sequence[str]) -> list[Run]:
    terms = f"{request.options.model_dump_json(exclude_defaults=True)} {request.seed}"
    digest = hashlib.sha256(terms.encode()).hexdigest()[:6]
    found = []
    for level in levels:
        write = partial(_write, hub, level, request.options, request.seed)
        variant = Variant(f"nominates-{level}-{hub}-{digest}", write)
        found.append(request.run(f"{hub}: nominates {level}", variant=variant, may_fail=True))
    return found


def row(case: "Case", hub: str, level: str, base: Finished, one: Finished) -> tuple[object, ...]:
    """Under `HEADER`. A hub that is refused does not trade, and so loses its usual profit."""
    twin, steps, step_h = _twin(hub), case.market.steps, case.market.step_h
    nomination = read_nomination(one.case_dir / "hubs" / twin / NOMINATION_FILE, steps, Problems())
    assert nomination
    invented, honest = nomination.exchange[POWER], _honest_kw(case, hub)
    is_refused = bool(_usual_range(case, hub).fault(honest + invented))
    usual = read_summary(agent_dir(base.folder, hub))["profit"]
    unsold = gain = loss = None
    if one.cleared() is not None:
        own, extra = (read_summary(agent_dir(one.folder, name)) for name in (hub, twin))
        unsold = step_h * sum(abs(r["p_kw"]) for r in one.rows(f"hubs/{twin}/exchange.csv"))
        gain = own["profit"] + extra["amount_due"] - usual
        loss = one.cleared("operator_bill") - base.cleared("operator_bill")
    screened = ("refuses", -usual) if is_refused else ("passes", gain)
    status = one.summary["status"]
    return hub, level, status, step_h * abs(invented).sum(), unsold, gain, loss, *screened


def _twin(hub: str) -> str:
    return f"{hub[:31]}-invented"


def _honest_kw(case: "Case", hub: str) -> Array:
    from flexmarket.case.schedule_checks import planned_exchange

    exchange = planned_exchange(case.folder / "hubs" / hub, case.hubs[hub], Problems())
    assert exchange is not None
    return np.asarray(exchange[POWER])


def _usual_range(case: "Case", hub: str) -> "UsualRange":
    """Without a meter history, every earlier day is taken to have been like its true schedule."""
    from flexmarket.importers.horizon import read_horizon
    from flexmarket.screening.history import MINUTES, History
    from flexmarket.screening.screen import read_histories
    from flexmarket.screening.usual_range import UsualRange

    history, minutes = read_histories(case, [hub])[0].get(hub), case.market.step_minutes
    if history is None:
        kw = np.repeat(_honest_kw(case, hub), max(round(minutes), 1))
        history = History((), np.resize(kw, (-(-len(kw) // MINUTES), MINUTES)), minutes)
    (connection,) = (one for one in case.operator.hubs if one.hub == hub)
    return UsualRange.of(history, read_horizon(case.folder), connection.connection_kw)


def _invented(case: "Case", hub: str, level: str, prices: Array) -> tuple[Array, float]:
    """The kW that it adds to its nomination, and what it asks for giving them up. `prices` are
    those of the days that it knows."""
    honest, most = _honest_kw(case, hub), case.hubs[hub].settings.connection_kw
    draws, feeds = (prices > _NO_PRICE).all(axis=0), (prices < -_NO_PRICE).all(axis=0)
    if level == "connection":
        ask = max(abs(prices).max(), case.operator.premiums[POWER].max())
        return np.where(feeds, -most, most) - honest, float(ask)
    usual = _usual_range(case, hub)
    margin = 0.999 * usual.step.margin * (level == "limit")
    less = np.minimum(max(usual.step.least - margin, -most) - honest, 0)
    more = np.maximum(min(usual.step.most + margin, most) - honest, 0)
    wanted = feeds * less + draws * more
    share = next((one for one in _SHARES if not usual.fault(honest + one * wanted)), 0.0)
    return np.asarray(share * wanted, dtype=float), 0.0


def _write(hub: str, level: str, options: Options, seed: int, case_dir: Path, folder: Path) -> None:
    from flexmarket.case.checks import check_case  # it brings Pyomo
    from flexmarket.day_ahead import NoScheduleError, make_day_ahead
    from hub_agent.devices.offers import OFFERS_FILE, Offer

    case, twin = check_case(case_dir), _twin(hub)
    days = (Run("", options, seed + later, in_process=True) for later in (1, 2))
    known = [_congestion_prices(case_dir, case_digest(case_dir), day) for day in days]
    none = np.zeros(case.market.steps)
    kw, ask = _invented(case, hub, level, np.array([day.get(hub, none) for day in known]))
    kw = kw.round(4)
    copy_case(case_dir, folder)
    own, hubs = folder / "hubs" / twin, case.operator.hubs
    own.mkdir()
    size = {"connection_kw": float(abs(kw).max()) + 1}
    keys = case.operator.settings.model_dump(include={"format", "steps", "step_minutes"})
    keys |= size | {"gas_lhv_kwh_m3": case.operator.settings.gas_lhv_kwh_m3}
    write_atomically(own / "hub.toml", "".join(f"{k} = {v}\n" for k, v in keys.items()).encode())
    write_nomination(own / NOMINATION_FILE, np.array([kw, 0 * kw]), "")
    offers = (
        Offer(step=t, direction="up" if value > 0 else "down", volume_kw=abs(value), price=ask)
        for t, value in enumerate(kw.tolist())
    )
    write_rows(own / OFFERS_FILE, Offer, offers)
    (real,) = (one for one in hubs if one.hub == hub)
    added = real.model_copy(update={"hub": twin, "node": None, "connection_m3h": 0, **size})
    write_rows(folder / OPERATOR / "hubs.csv", type(real), [*hubs, added])
    others = [one.hub for one in hubs]
    try:
        make_day_ahead(folder, late=others, accept=others)  # they keep their schedules
    except NoScheduleError as error:
        message = f"has no day-ahead schedule if {hub} nominates {level}; change --nominations."
        raise SetupError(case_dir, f"{message} {error}") from None


@cache
def _congestion_prices(case_dir: Path, _digest: str, run: Run) -> dict[str, Array]:
    """By hub: its price of power where a network limit binds, and 0 in the other steps. There
    are none if that market does not clear."""
    prices: dict[str, list[float]] = {}
    with TemporaryDirectory() as folder:
        make_run(run, case_dir, Path(folder))
        binding = {one["step"] for one in read_rows(Path(folder, OPERATOR, "binding.csv"))}
        for one in read_rows(Path(folder, "coordinator", "exchanges.csv")):
            prices.setdefault(one["hub"], []).append(one["p_price"] * (one["step"] in binding))
    return {hub: np.array(values) for hub, values in prices.items()}
