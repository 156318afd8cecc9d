"""Newton's method in polar form, for a step that the fixed-point iteration does not settle."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from operator_agent.power.admittance import Admittance

_STEPS = 40
"""After so many, a step has no flow."""
_SETBACKS = 3
"""The method is given up once its step has grown so often."""


@np.errstate(all="ignore")  # a collapse may pass through 0 V
def newton(
    grid: Admittance, idle: np.ndarray, kva: np.ndarray, tolerance: float
) -> np.ndarray | None:
    """Every node's voltage at the withdrawals `kva`. It starts from the voltages without load,
    `idle`, so that it finds the high-voltage solution."""
    free = np.arange(grid.fed, grid.node_count)
    unheld = np.setdiff1d(free, grid.held)
    size, angle = abs(idle), np.angle(idle)
    if grid.held.size:  # `idle` knows nothing of the generators
        size[unheld], size[grid.held] = 1, grid.held_pu
    last, setbacks = np.inf, 0
    for _ in range(_STEPS):
        voltage = size * np.exp(1j * angle)
        fed_kva = voltage * (grid.nodal @ voltage).conj()
        own, diagonal = sparse.diags_array(fed_kva), sparse.diags_array(voltage)
        mutual = diagonal @ (grid.nodal @ diagonal).conj()
        by_angle = (1j * (own - mutual)).tocsr()[:, free]
        by_size = ((own + mutual) @ sparse.diags_array(1 / size)).tocsr()[:, unheld]
        both = sparse.hstack([by_angle, by_size], format="csr")
        jacobian = sparse.vstack([both[free].real, both[unheld].imag], format="csc")
        mismatch = fed_kva + kva
        try:
            change = splu(jacobian).solve(-np.r_[mismatch[free].real, mismatch[unheld].imag])
        except RuntimeError:
            return None
        angle[free] += change[: len(free)]
        size[unheld] += change[len(free) :]
        if (moved := abs(change).max()) < tolerance:
            return size * np.exp(1j * angle)
        setbacks += not moved < last
        if setbacks >= _SETBACKS:
            return None
        last = moved
    return None
