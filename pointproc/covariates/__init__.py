"""Covariates: numbers that describe the inputs at a time, and which of them might matter."""
