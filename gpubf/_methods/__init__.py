"""The imaging methods, one to a file. Each is declared there, and sees the engine through an `Imager`."""
