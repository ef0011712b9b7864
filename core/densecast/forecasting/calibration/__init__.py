"""Correct a portfolio's law by that portfolio's own record under the fit.

With z_t the portfolio's standardised return, `state` tracks its variance v_t. The shape is the
`semiparametric` law of z_t / sqrt(v_t) in the fit's window. The forecast is w'mu + sqrt(v w' Sigma w) times
that shape.
"""
