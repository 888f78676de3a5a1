"""Numerical methods that several estimators need, each written once."""
