"""Scenario files: reading, validation and sweeps."""
