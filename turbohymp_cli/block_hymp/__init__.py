"""Block-HyMP, our joint estimator with matrix-valued messages.

1. `algorithm`: the entry. It fits the covariances, and names the models that can be tried.
2. `paper_model`: the iteration in the paper's model, which is all that a clean frame needs.
3. `model_selection`: which models are tried, in which order, and which one wins.
4. `searched_model` and `wide_model`: other targets than the listed ones, and other channels.
   `ramp_model`: Doppler shifts and delays.
5. `many_targets` and `label_swaps`: crowded scenes, and priors that overlap.
6. `rival_sets`: without priors, likelier sets of targets and the `confidence`.
7. `iteration`: the loop that alternates message passing with steps on the positions. `matrix_amp`
   is that message passing, with the posterior of `row_denoiser`; `unitary` is its form for pilots
   whose entries are not independent.
"""
