"""The rules that the solvers and the result files rely on, checked on a device from outside."""

import inspect
import math
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.visitor import identify_variables
from pyomo.repn import generate_standard_repn

from agent_kit.components.exclusive import is_exclusive
from hub_agent.devices.base import CONVERTERS_FROM, EVS_FROM, Device, Flows, Site

RESERVED_KEYS = ("type", "label")
"""Of a section of hub.toml."""


def class_faults(found: Any) -> list[str]:
    if not (isinstance(found, type) and issubclass(found, Device)):
        return ["is no subclass of flexmarket.devices.Device"]
    kind = vars(found).get("kind")
    rules = {
        "needs a `kind` of lower-case letters, digits and _, other than 'ev'": (
            isinstance(kind, str) and re.fullmatch(r"[a-z][a-z0-9_]*", kind) and kind != "ev"
        ),
        "needs a method `build`": not inspect.isabstract(found),
        "needs a `free_from` of 3, 4 or 5": found.free_from in range(CONVERTERS_FROM, EVS_FROM + 1),
        "cannot have a field called `type` or `label`": found.model_fields.keys().isdisjoint(
            RESERVED_KEYS
        ),
    }
    return [rule for rule, holds in rules.items() if not holds]


def build_faults(device: Device, site: Site) -> list[str]:
    """Build the device by itself, and name each rule that it breaks."""
    model = pyo.ConcreteModel()
    model.device = block = pyo.Block()
    flows = device.build(block, site)
    if type(flows) is not Flows:
        return ["`build` must return Flows"]
    own = list(block.component_objects(pyo.Var, descend_into=False))
    faults = [*_variable_faults(own, site), *_component_faults(model, own)]
    return list(dict.fromkeys(faults or _flow_faults(flows, own, site)))


def _variable_faults(own: list[pyo.Var], site: Site) -> Iterator[str]:
    if not own:
        yield "it has no variable"
    if len({var.local_name.casefold() for var in own}) < len(own):
        yield "two variables differ only in letter case"
    for var in own:
        name = var.local_name
        if not len(var) or not all(type(t) is int and 0 <= t < site.steps for t in var):
            yield f"the variable {name} must be indexed by steps, from range(site.steps)"
        for one in var.values():
            if one.domain is not pyo.Binary and not one.is_continuous():
                yield f"the variable {name} must be continuous or pyo.Binary"
            if not all(bound is not None and math.isfinite(bound) for bound in one.bounds):
                yield f"the variable {name} needs a finite lower and upper bound"
            if one.fixed:
                yield f"the variable {name} is fixed; give it equal bounds instead"


def _component_faults(model: pyo.ConcreteModel, own: list[pyo.Var]) -> Iterator[str]:
    allowed = (pyo.Var, pyo.Constraint, pyo.Expression, pyo.Param, pyo.Set, pyo.RangeSet)
    ids = {id(one) for var in own for one in var.values()}
    if len(list(model.component_objects(descend_into=False))) > 1:
        yield "it may add to its own block only"
    for part in model.device.component_objects(descend_into=False):
        if part.ctype is pyo.Block and is_exclusive(part):
            if any(one.lb != 0 for var in part.exclusive_flows for one in var.values()):
                yield "the two variables of `add_exclusive` need a lower bound of 0"
        elif part.ctype not in allowed:
            yield f"{part.local_name} must be a variable or a constraint; costs go in Flows.cost"
    for row in model.device.component_data_objects(pyo.Constraint, descend_into=False):
        name = row.parent_component().local_name
        if not generate_standard_repn(row.body, quadratic=False).is_linear():
            yield f"the constraint {name} must be linear"
        if not all(id(one) in ids for one in identify_variables(row.body)):
            yield f"the constraint {name} may hold only the variables of the block itself"


def _flow_faults(flows: Flows, own: list[pyo.Var], site: Site) -> Iterator[str]:
    def is_own(var: Any) -> bool:
        return any(var is one for one in own)

    if not flows.supply:
        yield "Flows.supply is empty"
    for carrier, var, _ in flows.supply:
        if carrier not in site.carriers:
            yield f"{carrier!r} is no carrier of this hub; its own go in `carriers`"
        if is_own(var) and any(one.lb < 0 for one in var.values()):
            yield f"{var.local_name} is in Flows.supply, so its lower bound must be at least 0"
    for var, factor in [*(term[1:] for term in flows.supply), *flows.cost]:
        if not is_own(var):
            yield "Flows takes whole variables of the block, such as block.power_kw"
        elif not _is_factor(factor, site.steps):
            yield f"the factor of {var.local_name} must be a finite number, or an array by step"
    if flows.store and not all(is_own(v) and list(v) == list(flows.store[0]) for v in flows.store):
        yield "Flows.store takes three variables of the block, over the same steps"


def _is_factor(factor: Any, steps: int) -> bool:
    fits = isinstance(factor, np.ndarray) and factor.shape == (steps,)
    return bool((fits or isinstance(factor, int | float)) and np.isfinite(factor).all())
