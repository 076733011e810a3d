"""Approximate message passing (AMP): the users' activity and path gains at known angles.

1. `priors`: the prior on the path gains, given or learned.
2. `gamp`: the paper's module for activity detection and channel estimation (ADCE).
3. `sparse_recovery`: the benchmarks' soft-threshold AMP and block SBL.
4. `matrix_amp`: Block-HyMP's AMP with M×M covariances, with the posterior of `row_denoiser`.
   `unitary` is its form for pilots whose entries are not independent.
5. `iteration`: the loop that alternates AMP with steps on the positions, in any channel model.
"""
