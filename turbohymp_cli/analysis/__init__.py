"""Metrics, their intervals, and the references that estimators are compared with."""
