"""The verdict on the paper, which `hymp paper` writes from stored trials.

1. `checks`: a check compares two sets of trials, and says whether the result lies in a range.
2. `claims`: the paper's claims, each as a list of checks. `complexity` is its Table I.
3. `caveats`: what our own choices of targets, damping and stop are worth.
4. `page`: verdict.md, and claims.csv with every check.
"""
