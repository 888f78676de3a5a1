"""The paper's kernel estimator, with its grids and compiled sums."""
