"""Simulating a driven process, whose every spike changes the covariates that follow."""
