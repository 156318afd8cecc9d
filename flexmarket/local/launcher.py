"""Run a whole market on this machine: with one process per agent, or all in this one."""

import time
from collections.abc import Callable, Collection
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

from flexmarket.local.plan import LaunchPlan, Reporter
from flexmarket.local.processes import MarketProcesses, Relay
from flexmarket.local.pyomo_import import import_pyomo
from hub_agent.noise_level import check_noise
from operator_agent.network_names import check_network
from protocol.errors import SetupError

if TYPE_CHECKING:
    from coordinator.interface import Market, RoundRecord
    from coordinator.options import Options


_REPEATABLE = (
    "The hubs' noise follows from --seed. So this run can be repeated, but the noise is not secret;"
    " --secret-noise makes it so."
)


def run_market(
    case_dir: Path,
    out_dir: Path,
    options: "Options",
    *,
    seed: int = 0,
    network: str = "linearised",
    record: bool = False,
    reply_noise: float = 0.0,
    secret_noise: bool = False,
    on_round: "Callable[[RoundRecord], None] | None" = None,
    on_notice: Callable[[str], None] | None = None,
    on_start: Callable[[], None] | None = None,
    overwrite: bool = False,
    resume: bool = False,
    deadline_s: float = 30.0,
    solve_limit_s: float = 1800.0,
    remote: Collection[str] = (),
    keys_dir: Path | None = None,
    listen: str | None = None,
    relay: Relay | None = None,
    leaves: tuple[str, int] | None = None,
    follow: bool = False,
    mqtt: bool = False,
    in_process: bool = False,
    is_part: bool = False,
) -> dict[str, Any]:
    """Clear the case into `out_dir` and return its summary, whatever the status.

    `on_notice` gets sentences for people: a process that died, an agent's explanation.
    `on_start` is called when the input has passed its checks.
    `remote` hubs are not started, nor are those known only by a nomination; `keys_dir` then holds
    their public keys and the coordinator's key.
    `leaves` names a hub that is to fail from that round on, for an experiment.
    With `follow`, gates take the operator's measurements as they come.
    With `mqtt`, the hubs that have an mqtt.toml use their brokers.
    `is_part` says that the caller keeps the result within which `out_dir` lies, as `days` does.
    Bad input raises InputError. On KeyboardInterrupt every process is ended first.
    """
    started = time.monotonic()
    check_network(network)
    check_noise(reply_noise)
    case_dir, out_dir = Path(case_dir), Path(out_dir)
    if in_process and (remote or keys_dir or listen):
        raise SetupError(
            "--in-process", "opens no socket, so it takes no --remote, --keys or --listen"
        )
    with ExitStack() as stack:
        # First, so that its imports run beside ours and the checks.
        processes = None if in_process else stack.enter_context(MarketProcesses())
        import_pyomo()
        from coordinator.clock import check_clock
        from flexmarket.case.launch import check_launch
        from flexmarket.case.open_market import fixed_nominations, in_market
        from flexmarket.local.kept_input import kept_inputs
        from flexmarket.local.keys import KEPT_KEYS
        from flexmarket.results.folder import prepare
        from flexmarket.results.summary import write_totals
        from protocol.folders import lock_folder, remove
        from protocol.result_format import read_summary, remove_summary
        from protocol.sockets import endpoint

        # Before anything is overwritten.
        stack.enter_context(in_market(case_dir / "operator"))
        nominations = fixed_nominations(case_dir, out_dir if resume else None)
        is_under_way = resume and (out_dir / "coordinator" / "gates.csv").exists()
        market, case = check_launch(
            case_dir,
            options,
            network,
            remote,
            keys_dir,
            follow=follow,
            is_under_way=is_under_way,
            in_process=in_process,
        )
        check_clock(options, market, resume)
        listen = listen or ("0.0.0.0" if case.remote else "127.0.0.1:0")
        endpoint(listen)
        plan = LaunchPlan(
            case_dir=str(case_dir),
            out_dir=str(out_dir),
            agents=["operator", *(hub for hub in market.hubs if hub in case.local)],
            remote=case.remote,
            options=options.model_dump(mode="json"),
            seed=seed,
            network=network,
            record=record,
            reply_noise=reply_noise,
            secret_noise=secret_noise or bool(case.remote),
            device_files={hub: list(map(str, case.device_files_of(hub))) for hub in case.local},
            leaves=dict([leaves] if leaves else []),
            follow=follow,
            mqtt=_hubs_with_brokers(case_dir, case.local, options) if mqtt else [],
            listen=listen,
            keys_dir=None if keys_dir is None else str(keys_dir),
            deadline_s=deadline_s,
            solve_limit_s=solve_limit_s,
        )
        reporter, noise = Reporter(plan, on_round, on_notice), {}
        for note in case.notes:
            reporter.say(note)
        extra: dict[str, Any] = {"case": case_dir.resolve().name, "seed": seed, "network": network}
        extra |= {"reply_noise": reply_noise, "follow": follow or None}
        if options.zones or reply_noise:
            noise = {"noise_is_secret": plan.secret_noise}
            if not plan.secret_noise:
                reporter.say(_REPEATABLE)
        stack.enter_context(lock_folder(out_dir))
        terms = {**extra, **plan.options, "secret_noise": secret_noise or None}
        prepare(out_dir, terms | nominations, overwrite, resume, is_part)
        stack.enter_context(kept_inputs(plan))
        remove_summary(out_dir)
        if on_start:
            on_start()
        try:
            if processes:
                processes.clear(plan, reporter, relay)
            else:
                from flexmarket.local.in_process import clear_in_process, members_of

                clear_in_process(plan, members_of(plan), reporter)
            _pass_on_explanations(plan, reporter)
        finally:
            if processes:
                processes.stop()
            has_died = bool(processes and "coordinator" in processes.failures)
            _ensure_coordinator_summary(plan, market, reporter.rounds, has_died)
            if not read_summary(out_dir / "coordinator")["resumable"]:
                remove([out_dir / KEPT_KEYS])
            extra |= noise | {
                "in_process": in_process,
                "wall_s": round(time.monotonic() - started, 3),
            }
            summary = write_totals(out_dir, extra)
        return summary


def _hubs_with_brokers(case_dir: Path, hubs: Collection[str], options: "Options") -> list[str]:
    from hub_agent.mqtt import MQTT_FILE, read_mqtt

    found = [hub for hub in hubs if (case_dir / "hubs" / hub / MQTT_FILE).exists()]
    if not (found and options.rolling):
        raise SetupError("--mqtt", f"needs --rolling, and a hub with an {MQTT_FILE} in its folder")
    for hub in found:
        read_mqtt(case_dir / "hubs" / hub)
    return found


def _pass_on_explanations(plan: LaunchPlan, reporter: Reporter) -> None:
    from protocol.result_format import read_summary

    summary = read_summary(Path(plan.out_dir, "coordinator"))
    all_explain = summary.get("status") != "converged" or plan.options["rolling"]
    reporter.explain([one for one in plan.agents if all_explain or one in summary["hubs_dropped"]])


def _ensure_coordinator_summary(
    plan: LaunchPlan, market: "Market", rounds: int, has_died: bool
) -> None:
    """A coordinator that was killed has left no summary, so one is written in its place."""
    from protocol.result_format import read_summary

    folder = Path(plan.out_dir, "coordinator")
    if not read_summary(folder):
        from coordinator.server.service import write_stopped_summary

        reason = "the coordinator's process died" if has_died else "the run was stopped"
        write_stopped_summary(folder, market, rounds, reason, plan.options)
