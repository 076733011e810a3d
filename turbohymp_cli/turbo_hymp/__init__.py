"""Turbo-HyMP, the algorithm of the paper.

1. `algorithm`: Algorithm 1, line by line.
2. `tl_module`: its target localization (TL) module. The other module, ADCE, is `amp.gamp`.
3. `as_printed`: lines 5, 6 and 20 to the letter, for `variant: paper`.
   `drift`: a stop that takes no creeping for convergence.
4. `signals` and `output`: two departures of the default variant. The first solves for the fixed
   point of the messages between c and g, and the second weighs the bearings in line 27.
"""
