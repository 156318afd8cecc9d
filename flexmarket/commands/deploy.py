"""`flexmarket deploy`."""

import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from flexmarket.commands import market_flags as flags
from flexmarket.commands.clearing_flags import clearing_options, with_clearing_flags

if TYPE_CHECKING:
    from flexmarket.deploy.roles import Deployment

_REMOTE = "Hubs that run elsewhere"


@with_clearing_flags()
def deploy(
    context: typer.Context,
    case: flags.Case = "reference",
    out: Annotated[
        Path | None,
        typer.Option(
            help="The file to write. Results go to results/ beside it.",
            show_default="docker-compose.yml, or stack.yml with --swarm",
        ),
    ] = None,
    swarm: Annotated[bool, typer.Option("--swarm", help="Write a Docker Swarm stack.")] = False,
    send_data: Annotated[
        bool,
        typer.Option(
            "--send-data",
            help="With --swarm: send each agent's data to its task, so that the nodes need share"
            " no files. `flexmarket collect` fetches the results.",
        ),
    ] = False,
    image: Annotated[
        str | None,
        typer.Option(help="A ready image.", show_default="flexmarket:local, which Compose builds"),
    ] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the file.")] = False,
    seed: flags.Seed = 0,
    network: flags.Network = "linearised",
    record: flags.Record = False,
    devices: flags.Devices = None,
    deadline: flags.Deadline = 120.0,
    solve_limit: flags.SolveLimit = 1800.0,
    follow: flags.Follow = False,
    remote: Annotated[
        list[str] | None,
        typer.Option(
            metavar="HUB", help="Leave this hub to its owner; repeatable.", rich_help_panel=_REMOTE
        ),
    ] = None,
    keys: Annotated[
        Path | None,
        typer.Option(
            help="Holds coordinator.key and each HUB.pub; with --zones, the other hubs' ID.key too."
            " With --swarm, every key is kept here.",
            show_default="with --swarm, keys/ beside the file",
            rich_help_panel=_REMOTE,
        ),
    ] = None,
    port: Annotated[
        int,
        typer.Option(min=1, max=65535, help="The host's port for them.", rich_help_panel=_REMOTE),
    ] = 7470,
) -> None:
    """Write a Compose file or a Swarm stack that runs a case with one container per agent."""
    from coordinator.methods import METHODS
    from flexmarket.case.launch import check_launch
    from flexmarket.case.public import locate
    from flexmarket.case.zones import with_zones, zones_file
    from flexmarket.deploy.roles import Deployment
    from protocol.errors import SetupError

    options = clearing_options(context)
    case_dir = locate(case)
    zones = context.params["zones"]
    options, listed = with_zones(options, zones, case_dir), zones_file(zones)
    file = out or Path("stack.yml" if swarm else "docker-compose.yml")
    if options.method not in METHODS:
        raise SetupError("--method", "must be a built-in one: the image holds no other")
    if options.own_files:
        raise SetupError(options.own_files[0], "is not in the image, which has no code of yours")
    if send_data and not swarm:
        raise SetupError("--send-data", "needs --swarm")
    if send_data and follow:
        raise SetupError("--follow", "needs a folder that grows, and --send-data sends it once")
    market, checked = check_launch(case_dir, options, network, remote or (), keys, swarm, follow)
    elsewhere = checked.remote
    deployment = Deployment(
        case_dir=case_dir.resolve(),
        hubs=tuple(hub for hub in market.hubs if hub in checked.hubs),
        remote=tuple(elsewhere),
        keys_dir=keys.resolve() if keys else None,
        port=port,
        options=options,
        zones_file=listed.resolve() if listed else None,
        follow=follow,
        seed=seed,
        network=network,
        record=record,
        deadline_s=deadline,
        solve_limit_s=solve_limit,
        device_files={hub: checked.device_files_of(hub) for hub in checked.hubs},
    )
    try:
        if swarm:
            _write_stack(deployment, file, image, overwrite, send_data)
        else:
            _write_compose(deployment, file, image, overwrite)
    except OSError as error:
        raise SetupError(error.filename or file, f"cannot be used: {error.strerror}") from None
    if elsewhere:
        typer.echo(f"The owners of {', '.join(elsewhere)} connect to port {port}.")


def _write_compose(
    deployment: "Deployment", file: Path, image: str | None, overwrite: bool
) -> None:
    from flexmarket.deploy.compose import compose_text
    from protocol.files import write_atomically

    folder = file.parent.resolve()
    text = compose_text(deployment, folder, image or _checkout()).encode()
    if not (file.is_file() and file.read_bytes() == text):
        _refuse_to_replace(file, overwrite)
    (folder / "results").mkdir(parents=True, exist_ok=True)  # or Docker would, as root
    write_atomically(file, text)
    typer.echo(f"Wrote {file}. Start the market with:")
    typer.echo(f"  docker compose -f {shlex.quote(str(file))} up")
    typer.echo("Or, for an exit code that is the verdict:")
    for command in ("down", "run --rm summary"):
        typer.echo(f"  docker compose -f {shlex.quote(str(file))} {command}")


def _write_stack(
    deployment: "Deployment", file: Path, image: str | None, overwrite: bool, send_data: bool
) -> None:
    from flexmarket.deploy import swarm
    from flexmarket.deploy.compose import BUILT_IMAGE
    from flexmarket.results.folder import new_result_dir
    from protocol.files import write_atomically

    _refuse_to_replace(file, overwrite)
    swarm.check_service_names(deployment)
    folder = file.parent.resolve()
    keys_dir = deployment.keys_dir or folder / "keys"
    swarm.make_keys(deployment, keys_dir)
    result_dir = None
    if not send_data:
        result_dir = new_result_dir(deployment.case_dir.name, folder / "results")
        swarm.make_result_places(deployment, result_dir)
    text = swarm.stack_text(deployment, keys_dir, result_dir, image or BUILT_IMAGE)
    write_atomically(file, text.encode())
    what = " for one run, with the keys" if result_dir else ", with the keys and the packed data"
    typer.echo(f"Wrote {file}{what} in {keys_dir}. Start the market with:")
    typer.echo(f"  docker stack deploy -c {shlex.quote(str(file))} market")
    if result_dir:
        typer.echo("When its tasks are complete:")
        typer.echo(f"  flexmarket summary {shlex.quote(str(result_dir))}")
    else:
        typer.echo(f"  flexmarket collect market --keys {shlex.quote(str(keys_dir))}")
        typer.echo("Once the results are here:")
    typer.echo("  docker stack rm market")


def _refuse_to_replace(file: Path, overwrite: bool) -> None:
    from protocol.errors import SetupError

    if file.is_dir():
        raise SetupError(file, "is a folder; --out names the file to write")
    if file.exists() and not overwrite:
        raise SetupError(file, "exists; choose another --out, or give --overwrite")


def _checkout() -> Path:
    """The source to build from: the clone we stand in, or the one that is installed editable."""
    from protocol.errors import SetupError

    here = Path.cwd()
    for folder in (here, *here.parents, Path(__file__).resolve().parents[2]):
        if (folder / "deploy" / "Dockerfile").is_file() and (folder / "hub_agent").is_dir():
            return folder
    raise SetupError("--image", "is needed outside a clone of flexmarket, whose source builds it")
