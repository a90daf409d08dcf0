"""Imaging methods, one to a file. They tile their work, return arrays, and know no particular weighting."""
