"""The paper's algorithm, Turbo-HyMP, and its five benchmark schemes.

1. `algorithm`: Algorithm 1, line by line. `drift` is a stop that takes no creeping for convergence.
2. Its two modules: `tl_module` localizes the targets, with the algebra of `von_mises`, and `gamp`
   detects the users and estimates their channels. `as_printed` has lines 5, 6 and 20 to the letter.
3. `schemes`: Benchmark Schemes I to V. Their bearings come from `spectrum` (MUSIC and SBL) and
   `valse`, and `association` says which belong together. `sparse_recovery` finds their users.
4. `departures`: our variant of Turbo-HyMP. Nothing above needs it.
"""
