"""Running the trials of a scenario.

1. `trial`: one trial of one series, on the `frames` of its point. A `task` is a batch of them.
2. `driver`: runs what a results file lacks, in the tasks that `batches` cuts.
3. `engine`: where tasks run. That is `local`, on the usable `cores`, or a `cluster`.
4. `fingerprint`: which code is behind a series. `worker_code` holds the workers to it.
5. `misfits`: runs a flagged trial again, for the likely cause.
6. `single`: one estimator on one capture, outside any campaign.
7. `results`: the stored trials and their curves. `deployment`: `hymp map` and `hymp plan`.
"""
