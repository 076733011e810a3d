"""Captures and estimates as .npz, .h5 and .mat files."""
