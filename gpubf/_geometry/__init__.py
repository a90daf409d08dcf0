"""Focus grids, microphone positions, sectors and motions."""
