"""Write docs/reference/ from the code: python scripts/build_reference.py"""

import inspect
import re
from importlib import import_module
from pathlib import Path

import typer.main

import flexmarket
from coordinator.tuning import described
from flexmarket.case.public import MarketSettings
from flexmarket.cli import app
from hub_agent.devices.ev import EvStay
from hub_agent.devices.offers import Offer
from hub_agent.mqtt import MqttSettings
from hub_agent.rolling.reports import Report
from hub_agent.settings import HubSettings
from operator_agent import assets
from operator_agent.data import OperatorSettings
from operator_agent.gas import network as gas
from operator_agent.power import network as power

FOLDER = Path(__file__).parents[1] / "docs" / "reference"
_NOTE = "<!-- Written by scripts/build_reference.py. Change the code, not this page. -->"
_FILES = {
    "market.toml": MarketSettings,
    "hubs/ID/hub.toml": HubSettings,
    "hubs/ID/evs.csv": EvStay,
    "hubs/ID/offers.csv": Offer,
    "hubs/ID/state.csv": Report,
    "hubs/ID/mqtt.toml": MqttSettings,
    "operator/operator.toml": OperatorSettings,
    "operator/hubs.csv": assets.Connection,
    "operator/gas_units.csv": assets.GasUnit,
    "operator/pv.csv": assets.PvPlant,
    "operator/wind.csv": assets.WindPlant,
    "operator/generators.csv": assets.Generator,
    "operator/stores.csv": assets.PowerStore,
    "operator/gas_stores.csv": assets.GasStore,
    "operator/power/network.toml": power.PowerSettings,
    "operator/power/buses.csv": power.Bus,
    "operator/power/branches.csv": power.Branch,
    "operator/power/loads.csv": power.Load,
    "operator/power/infeeds.csv": power.Infeed,
    "operator/gas/network.toml": gas.GasSettings,
    "operator/gas/nodes.csv": gas.Node,
    "operator/gas/pipes.csv": gas.Pipe,
    "operator/gas/compressors.csv": gas.Compressor,
    "operator/gas/regulators.csv": gas.Regulator,
    "operator/gas/sources.csv": gas.Source,
}
_TYPES = {"integer": "whole number", "string": "text", "boolean": "true or false", "array": "list"}
_BOUNDS = {"exclusiveMinimum": ">", "minimum": "≥", "exclusiveMaximum": "<", "maximum": "≤"}
_INTERFACES = ("algorithm", "devices", "estimator", "links", "optimiser")


def _table(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    cells = ([" ".join(str(cell).replace("|", "\\|").split()) for cell in line] for line in lines)
    return "\n".join(f"| {' | '.join(line)} |" for line in cells)


def _commands(command, words):
    if children := getattr(command, "commands", None):
        for name, child in children.items():
            yield from _commands(child, f"{words} {name}")
        return
    rows = []
    for one in command.params:
        is_argument = one.param_type_name == "argument"
        name = one.name.upper() if is_argument else ", ".join([*one.opts, *one.secondary_opts])
        name += f" {one.metavar}" * bool(one.metavar and not is_argument)
        default = one.show_default if isinstance(one.show_default, str) else one.default
        shown = "required" if one.required else "" if default in (None, False) else default
        rows.append((f"`{name}`", shown, one.help or ""))
    yield f"## {words}\n\n{inspect.cleandoc(command.help)}\n\n" + _table(
        ("", "Default", "Meaning"), rows
    )


def commands():
    yield "# Commands\n\n[Troubleshooting](../troubleshooting.md#exit-codes) lists the exit codes."
    yield from _commands(typer.main.get_command(app), "flexmarket")


def tuning():
    yield "# Tuning values\n\nSet one with [`--tune KEY=VALUE`](../clearing.md#tuning)."
    rows = ((f"`{key}`", default, text) for key, default, text in described())
    yield _table(("Key", "Default", "Meaning"), rows)


def _fields(schema, definitions, prefix=""):
    for name, given in schema["properties"].items():
        kinds = [one for one in given.get("anyOf", [given]) if one.get("type") != "null"]
        kind = kinds[0]
        if "$ref" in kind:
            kind = definitions[kind["$ref"].rpartition("/")[2]]
        if "properties" in kind:
            yield from _fields(kind, definitions, f"{prefix}{name}.")
            continue
        allowed = [f"{sign} {kind[key]:g}" for key, sign in _BOUNDS.items() if key in kind]
        allowed += map(str, kind.get("enum", ()))
        default = "required" if name in schema.get("required", ()) else given.get("default")
        shown = "" if default in (None, "", []) else default
        word = kind.get("type", "object").replace("object", "section")
        shown = str(shown).lower() if isinstance(shown, bool) else shown
        yield f"`{prefix}{name}`", _TYPES.get(word, word), shown, ", ".join(allowed)


def fields():
    yield (
        "# Fields of a case\n\nThe type, default and range of every field. [The case"
        " folder](../case-format.md) and [its networks](../networks.md) say what each means."
        " A field `a.b` is the key `b` in the section `[a]`, and is required only if that section"
        " is there."
    )
    for file, model in _FILES.items():
        schema = model.model_json_schema()
        rows = _fields(schema, schema.get("$defs", {}))
        yield f"## {file}\n\n" + _table(("Field", "Type", "Default", "Range"), rows)


def _signature(name, member):
    if not inspect.isfunction(member):
        return name
    kept = (one for one in inspect.signature(member).parameters.values() if one.name != "self")
    return f"{name}({', '.join(str(one.replace(annotation=one.empty)) for one in kept)})"


def _described(name, member):
    text = member.__doc__ if inspect.isclass(member) or callable(member) else ""
    text = "" if not text or re.match(rf"{name}\(", text) else inspect.cleandoc(text)
    yield f"### `{_signature(name, member)}`\n\n{text}".rstrip()
    own = vars(member).items() if inspect.isclass(member) else ()
    rows = [
        (f"`{_signature(key, one)}`", one.__doc__ or "")
        for key, one in own
        if not key.startswith("_") and (inspect.isfunction(one) or isinstance(one, property))
    ]
    if rows:
        yield _table(("Member", "Note"), rows)


def python():
    yield "# Python signatures\n\n[The Python API](../python-api.md) explains these, with examples."
    for module in (flexmarket, *(import_module(f"flexmarket.{one}") for one in _INTERFACES)):
        yield f"## {module.__name__}"
        for name in module.__all__:
            member = getattr(module, name)
            is_own = inspect.isfunction(member) or inspect.isclass(member)
            yield from _described(name, member) if is_own else [f"### `{name}`"]


def pages():
    """The text of each, by its path."""
    return {
        FOLDER / f"{page.__name__}.md": "\n\n".join([_NOTE, *page()]) + "\n"
        for page in (commands, tuning, fields, python)
    }


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    for path, text in pages().items():
        path.write_text(text, encoding="utf-8")
