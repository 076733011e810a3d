"""Targets over many frames. `tracker` is the paper's Remark 2."""
