"""How estimates are scored.

1. `scores`: the metrics, and what one trial contributes to each. `gospa` is the set distance.
2. `intervals`: means over the trials, and paired gains, with their 95 % intervals.
"""
