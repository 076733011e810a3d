"""The pieces that set Turbo-HyMP's two variants apart. `estimators/turbo_hymp.py` puts them to use.

1. `printed`: lines 5, 6 and 20 of Algorithm 1 to the letter, for `variant: paper`.
2. `signals`: where the messages between c and g end up while the angles stand still, solved
   directly, which the default variant starts each run of the TL module from.
3. `output`: the default variant's positions, with an honest weight on the bearings.
"""
