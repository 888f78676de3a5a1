"""Simulating a driven model, a cell at a time, in compiled loops."""
