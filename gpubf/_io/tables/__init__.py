"""Files with one row for each channel, as people save them.

Every format reports its columns and all that it states as a `columns.Table`. `geometry` and `calibration` then decide
what those mean, alike for all formats.
"""
