"""Block-HyMP's stored curves, and the command that holds the present code to them.

Each NAME.h5 here is a results file that release a0d101a wrote from its own preset NAME, with only
the `block-hymp` series and at most 60 trials a point, or 8 tracking runs. A file holds its
scenario, so it does not change when the presets do. `losses` compares two runs trial by trial.
"""
