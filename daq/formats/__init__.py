"""Files and arrays. Each format yields tables of columns; one path makes those records.

registry -> a format's reader -> Table
selection: clock_parts, column_groups, row_groups -> Candidate -> runs -> screening
assembly: held_values, angles, timebase, time_units, alignment -> Record
"""
