"""Does an estimate's model explain its capture, and if not, why? docs/captures.md has the method.

Start at `check`. It takes `residual` (what is left in space), `samples` (and in time),
`crowding` (what too many users leave), `strangers` (what no listed pilot carries), `plausibility`
(the answer against the priors) and `mirror` (a second place that fits), with the limits of
`thresholds` and the phrases of `wording`. After a misfit, `diagnosis` tries `mistakes` and the
faults of `calibration`.
"""
