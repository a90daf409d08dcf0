"""`gpubf view`: a Bokeh application that calls the library and shows what it returns."""
