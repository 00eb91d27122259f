"""State-feedback synthesis: an uncertainty set and a goal in, a gain and a Lyapunov matrix out.

The set holds the plants ``[B A] = Z + L D R`` with ``norm(D, 2) <= 1``, and is a single point for
exact data. A `goal` is the least H2 norm (`h2`) or H-infinity norm (`h_infinity`), with the poles
in `pole_regions`. Each goal can be solved by two `routes`: as an LMI (`lmi`, `solvers`), or by
Riccati equations (`riccati`, `stabilisability`). The results are only proposals, until `ddc._proof`
has checked them.

"The paper" and its theorem numbers refer to De Persis and Tesi, Formulas for data-driven control:
stabilization, optimality, and robustness, IEEE Transactions on Automatic Control, 2020.
"""
