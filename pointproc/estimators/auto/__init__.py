"""The default estimator: a blend of the others, weighted by held-out likelihood."""
