"""Travel paths, amplitudes and steering vectors."""
