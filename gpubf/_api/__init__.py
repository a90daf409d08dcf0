"""The public functions and result types. They check arguments, call the engine, attach units, plot and save."""
