"""The driven process: the hazard of an interval law, times a gain from the inputs and the past."""
