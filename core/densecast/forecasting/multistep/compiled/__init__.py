"""Fast paths for the usual models: a constant mean, GARCH or GJR, and an elliptical density.

Each has the law of the general paths beside this package, which serve every other model.
"""
