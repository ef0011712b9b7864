"""From a file or an object to a sheet: named columns of cells, whose meaning is not yet known."""
