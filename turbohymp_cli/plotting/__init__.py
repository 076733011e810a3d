"""Figures. No display is needed."""
