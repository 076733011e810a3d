"""Any estimator by name, with its input and its answer checked.

1. `registry`: the built-in estimators, and plug-ins.
2. `checked_run`: what every one of them runs through.
3. `shared_pilots`: users with one pilot are joined before, and split after.
"""
