"""From samples to cross spectra, and from lines to bands."""
