"""The measurements behind `make bench`, which `main` lists. They need an idle Unix machine.

`against` times the checkout beside a commit, and `slow` the slow cases of the checkout alone. Both
go through `turns`, with a `probe` running in each version. `ratios` times two things of the
checkout beside each other, and `costs` has such a pair for each thing that block-hymp learns of
clocks and noise. `growth` makes each mechanism's job ten times as large. `planning` times `map` and
`plan`. Each gives one of the `tables`, which `spread` fills where it holds ratios.
"""
