"""Whole methods, each a function from a `Capture` and its options to an `Estimate`."""
