"""The measurements behind `bench.py`. They need an idle Unix machine.

`against` times the checkout beside a commit, with a `probe` running in each. `ratios` times two
things of the checkout beside each other. Both print through `spread`.
"""
