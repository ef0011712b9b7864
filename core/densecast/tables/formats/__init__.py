"""File formats: parse a file or an object into a sheet of named columns, of no known meaning yet."""
