"""The one model while it has no part but the targets, which is all that a clean frame needs.

All users then share their beams, and AMP's messages shrink to M × M.

1. `matrix_amp` is that AMP, and `unitary` its form for pilots whose entries are not independent.
2. `iteration` and `paper_model` alternate it with Newton steps on the positions.
3. `many_targets` and `label_swaps`: crowded scenes, and priors that overlap.
4. `searched_model`: other targets than the listed ones.
5. `lacking`: whether a further part would bring evidence, so that the full loop must run.
"""
