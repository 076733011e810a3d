"""Pilots other than the paper's, which are independent with zero mean. AMP diverges on them.

`inference.pilot_survey` tells what a pilot matrix is like, and rotates it if need be. Here,
`unitary` is matrix AMP on rotated pilots, and `sharing` joins users who have the same pilot.
"""
