"""Figures, from plain arrays."""
