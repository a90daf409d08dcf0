"""Non-negative least squares. Nothing here knows any acoustics."""
