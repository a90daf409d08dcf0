"""What runs under every method: batches of lines, their factors and tiles, and the `Imager` that a method sees."""
