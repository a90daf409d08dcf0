"""Sources that move: the turned ring, and the signals and maps that follow a motion."""
