"""How estimates are scored.

1. `built_in`: the metrics, each a function of a `comparison` of the estimate with the truth.
   `kind` says what a metric is, and `gospa` is the distance between sets of targets.
2. `registry`: these by name, and the user's own.
3. `scores`: all that one trial contributes.
4. `intervals`: means over the trials, and paired gains, with their 95 % intervals.
5. `reach`: where a curve reaches a level, with an interval from the `bootstrap`.
"""
