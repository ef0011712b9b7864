"""General numerical tools that know nothing of returns: compilation, SIMD, derivatives, optimisation."""
