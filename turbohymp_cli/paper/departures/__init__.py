"""Our departures from Algorithm 1. docs/explanation/turbo-hymp.md gives their reasons.

1. `variant`: the algorithm with a fitted start and a warm-up, and the estimator `turbo-hymp`.
2. `signals` solves for the fixed point of the messages between c and g.
3. `output` weighs the bearings in line 27.
"""
