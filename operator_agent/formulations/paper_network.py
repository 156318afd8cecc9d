"""The networks as Bagherzadeh et al. write them: (a1)-(a8), (b1)-(b3) and (c6).

Every limit gives way to the step's overload, as in the linearised model. Voltages, angles and
squared pressures are in thousandths of a p.u., a radian and a bar², which suits the solvers.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo

from operator_agent.conditions import Conditions
from operator_agent.data import OperatorData
from operator_agent.formulations.segments import add_curves
from operator_agent.gas.network import GasNetwork
from operator_agent.model import Curves, Port
from operator_agent.network_names import check_elements
from operator_agent.power.network import PowerNetwork
from operator_agent.topology import groups
from protocol.rounds import GAS, POWER, Array

_MILLI = 1e3
_SIDES = 32
"""Of the polygon inside the circle (a6). It gives up at most 0.5 % of a rating."""
_LOSS_CHARGE = 1.5
"""An invented kWh is first charged this many times the highest external premium."""
_GAS_CHARGE = 1e-3
"""A m³ out of order is first charged this share of the premium level."""


class _Withdrawals:
    """What is taken out at each step and place: as terms, and the least and most it can be."""

    def __init__(self, base: Array, ports: Sequence[Port]) -> None:
        self.terms: list[list[list[Any]]] = [[[one] for one in step] for step in base.tolist()]
        self.low, self.high = base.copy(), base.copy()
        for _, place, var, factor in ports:
            for t, variable in var.items():
                self.terms[t][place].append(factor * variable)
                ends = [factor * bound for bound in variable.bounds if bound is not None]
                self.low[t, place] += min(ends)
                self.high[t, place] += max(ends)

    def reach(self, links: list[tuple[int, int]], root: int, places: slice) -> tuple[Array, Array]:
        """The range of each link's flow, by link and then step. A link whose loss would cut the
        network in two carries what lies beyond it; one in a loop may carry everything."""
        low, high = self.low[:, places], self.high[:, places]
        everything = np.maximum(abs(low), abs(high)).sum(axis=1)
        ranges = []
        for at, (start, end) in enumerate(links):
            group = groups(range(low.shape[1]), links[:at] + links[at + 1 :])
            beyond = [place for place in group if group[place] != group[root]]
            least, most = low[:, beyond].sum(axis=1), high[:, beyond].sum(axis=1)
            if group[start] == group[end]:
                least, most = -everything, everything
            elif group[end] == group[root]:
                least, most = -most, -least
            margin = 0.05 * np.maximum(abs(least), abs(most)) + 1  # for losses
            ranges.append((least - margin, most + margin))
        lows, highs = np.reshape(ranges, (-1, 2, len(low))).transpose(1, 0, 2)
        return lows.ravel(), highs.ravel()


def add_paper_networks(
    model: pyo.ConcreteModel,
    data: OperatorData,
    conditions: Conditions,
    ports: Sequence[Port],
    premium_level: Array,
) -> list[Curves]:
    check_elements("paper", data)
    power, gas = (
        _Withdrawals(base, [port for port in ports if port.carrier == carrier])
        for carrier, base in ((POWER, conditions.power), (GAS, conditions.gas))
    )
    step_h = data.settings.step_h
    per_kw = _LOSS_CHARGE * step_h * max(data.premiums[POWER].max(), premium_level[POWER])
    return [
        *_add_power(model, data.power, power, per_kw),
        _add_gas(model, data.gas, gas, _GAS_CHARGE * step_h * premium_level[GAS]),
    ]


def _add_power(
    model: pyo.ConcreteModel, network: PowerNetwork, taken: _Withdrawals, charge_per_kw: float
) -> list[Curves]:
    """(a1) and (a2) are solved for the differences of voltage and angle, so that a switch needs
    no infinite admittance. The paper has no taps or shunts; here they enter to first order."""
    model.power = block = pyo.Block()
    buses, count, steps = network.buses, len(network.buses), range(len(taken.terms))
    lines = [one for one in network.branches if one.in_service]
    links = [(network.index[one.from_bus], network.index[one.to_bus]) for one in lines]
    slack, numbers = network.index[network.settings.slack_bus], range(len(lines))
    base_ohm = [1e3 * buses[end].kv ** 2 for _, end in links]  # on a base of 1 kVA
    z_pu = [complex(one.r_ohm, one.x_ohm) / ohm for one, ohm in zip(lines, base_ohm, strict=True)]

    block.p_kw, block.q_kvar = p, q = pyo.Var(numbers, steps), pyo.Var(numbers, steps)
    block.loss_kw = loss = pyo.Var(numbers, steps)
    block.rise = rise = pyo.Var(range(count), steps)  # the voltage less 1 p.u.
    block.angle = angle = pyo.Var(range(count), steps)
    block.import_kvar = pyo.Var(steps)
    for name in ("a1", "a2", "a3", "a4", "a5", "a6", "a7", "a8", "connection"):
        block.add_component(name, pyo.ConstraintList())

    curves, squares, largest = [], [], []
    r_pu = np.repeat([abs(z.real) for z in z_pu], len(steps))
    for name, flow, places in (("p", p, slice(count)), ("q", q, slice(count, None))):
        block.add_component(f"{name}_squared", part := pyo.Block())
        low, high = taken.reach(links, slack, places)
        values, width = add_curves(part, list(flow.values()), low, high, np.square)
        curves.append(Curves(part.fill, width, charge_per_kw * np.maximum(2 * r_pu * width, 1e-3)))
        squares.append(values)
        largest.append(np.maximum(abs(low), abs(high)))
    reach_kva = np.hypot(*largest)

    shunt_kva = [complex(bus.shunt_kw, bus.shunt_kvar) for bus in buses]
    for at, (line, (start, end)) in enumerate(zip(lines, links, strict=True)):
        r, x, tap = z_pu[at].real, z_pu[at].imag, line.tap_ratio
        half_kva = 0.5e-6 * base_ohm[at] * complex(line.g_us, -line.b_us)
        shunt_kva[start] += half_kva / tap**2
        shunt_kva[end] += half_kva
        for t in steps:
            kw, kvar, flat = p[at, t], q[at, t], at * len(steps) + t
            fall = (_MILLI + rise[start, t]) / tap - (_MILLI + rise[end, t])
            block.a1.add(fall - _MILLI * (r * kw + x * kvar) == 0)
            block.a2.add(angle[start, t] - angle[end, t] - _MILLI * (x * kw - r * kvar) == 0)
            block.a3.add(loss[at, t] - r * (squares[0][flat] + squares[1][flat]) == 0)
            for place, sign in ((start, 1), (end, -1)):
                taken.terms[t][place] += [sign * kw, loss[at, t] / 2]
                taken.terms[t][count + place].append(sign * kvar)
            inner_kva = (line.rating_kva or math.inf) * math.cos(math.pi / _SIDES)
            if reach_kva[flat] > inner_kva:
                for side in range(_SIDES):
                    turn = (2 * side + 1) * math.pi / _SIDES
                    along = math.cos(turn) * kw + math.sin(turn) * kvar
                    block.a6.add(along - model.overload_kw[t] <= inner_kva)

    per_kw = _MILLI * max(sum(map(abs, z_pu)) / max(len(lines), 1), 1e-9)
    for t in steps:
        overload = model.overload_kw[t]
        taken.terms[t][slack].append(-model.p_kw[t])
        taken.terms[t][count + slack].append(-block.import_kvar[t])
        rise[slack, t].bounds = (_MILLI * (network.settings.slack_v_pu - 1),) * 2
        angle[slack, t].bounds = (0, 0)
        limits_kw = -network.export_max_kw, network.import_max_kw
        _add_limits(block.connection, model.p_kw[t], *limits_kw, overload)
        for at, bus in enumerate(buses):
            v_squared = 1 + 2 * rise[at, t] / _MILLI
            block.a7.add(sum(taken.terms[t][at]) + shunt_kva[at].real * v_squared == 0)
            block.a8.add(sum(taken.terms[t][count + at]) + shunt_kva[at].imag * v_squared == 0)
            if at != slack:
                least, most = _MILLI * (bus.v_min_pu - 1), _MILLI * (bus.v_max_pu - 1)
                _add_limits(block.a4, rise[at, t], least, most, per_kw * overload)
                most = _MILLI * math.radians(bus.angle_max_deg or math.inf)
                _add_limits(block.a5, angle[at, t], -most, most, per_kw * overload)
    return curves


def _add_gas(
    model: pyo.ConcreteModel, network: GasNetwork, taken: _Withdrawals, charge: float
) -> Curves:
    model.gas = block = pyo.Block()
    steps, source = range(len(taken.terms)), network.index[network.settings.source_node]
    pipes = [pipe for pipe in network.pipes if pipe.in_service]
    links = [(network.index[one.from_node], network.index[one.to_node]) for one in pipes]
    links += [(network.index[c.from_node], network.index[c.to_node]) for c in network.compressors]
    resistance = [_MILLI * network.resistance(pipe) for pipe in pipes]

    block.gas_m3h = flow = pyo.Var(range(len(links)), steps)
    block.squared = squared = pyo.Var(range(len(network.nodes)), steps)
    for name in ("b1", "b2", "b3", "c6", "connection"):
        block.add_component(name, pyo.ConstraintList())
    block.weymouth = pyo.Block()
    in_pipes = slice(len(pipes) * len(steps))
    low, high = (ends[in_pipes] for ends in taken.reach(links, source, slice(None)))
    flows = list(flow.values())[in_pipes]
    signed_square, width = add_curves(block.weymouth, flows, low, high, lambda g: g * abs(g))

    for at, (start, end) in enumerate(links):
        for t in steps:
            taken.terms[t][start].append(flow[at, t])
            taken.terms[t][end].append(-flow[at, t])
            if at < len(pipes):
                drop = resistance[at] * signed_square[at * len(steps) + t]
                block.b2.add(
                    network.gain(pipes[at]) * squared[start, t] - squared[end, t] - drop == 0
                )
            else:
                ratio = network.compressors[at - len(pipes)].ratio
                block.c6.add(squared[end, t] - ratio**2 * squared[start, t] == 0)
                block.c6.add(flow[at, t] + model.overload_m3h[t] >= 0)

    slopes = np.repeat(resistance, len(steps)) * np.maximum(abs(low), abs(high))
    per_m3h = max(float(slopes.sum()) / max(len(slopes), 1), 1e-6)
    for t in steps:
        overload = model.overload_m3h[t]
        taken.terms[t][source].append(-model.gas_m3h[t])
        squared[source, t].bounds = (_MILLI * network.settings.source_pressure_bar_abs**2,) * 2
        _add_limits(block.connection, model.gas_m3h[t], -math.inf, network.import_max_m3h, overload)
        for at, node in enumerate(network.nodes):
            block.b3.add(sum(taken.terms[t][at]) == 0)
            if at != source:
                least, most = node.pressure_min_bar_abs, node.pressure_max_bar_abs or math.inf
                limits = _MILLI * least**2, _MILLI * most**2
                _add_limits(block.b1, squared[at, t], *limits, per_m3h * overload)
    return Curves(block.weymouth.fill, width, np.full(len(width), charge))


def _add_limits(
    rows: pyo.ConstraintList, value: Any, least: float, most: float, relief: Any
) -> None:
    if math.isfinite(least):
        rows.add(value + relief >= least)
    if math.isfinite(most):
        rows.add(value - relief <= most)
