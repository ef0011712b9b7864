"""The factor model, for tables that are wide or ragged.

    r = mu + B f + specific        Sigma = B F B' + diag(p)

`analysis` finds the first B and p in a window, `model` holds them, and `recursion` moves them row by row.
"""
