"""Files and arrays. Each format yields tables of columns; one path makes those a record.

registry -> reader -> Table -> selection (which columns) -> timebase (when) -> assembly
"""
