"""How files are read, whatever they hold: text, tables, XML, arrays and dates.

What they mean is for `catalogues/formats`, `catalogues/stations` and `models/formats`.
"""
