"""The measurements behind `bench.py`. They need an idle Unix machine.

`against` times the checkout beside a commit, with a `probe` running in each. `ratios` times two
things of the checkout beside each other, and `costs` has such a pair for each thing that block-hymp
learns of clocks and noise. All print through `spread`. `planning` times `map` and `plan`.
"""
