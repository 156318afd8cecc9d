"""From a Pyomo model to arrays, and the QP, LP and MILP solves on them."""
