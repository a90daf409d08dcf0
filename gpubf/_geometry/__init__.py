"""Focus grids, microphone positions and sectors."""
