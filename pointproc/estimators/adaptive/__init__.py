"""The adaptive model: an interval law, a gain from the inputs, and a gain from the long past."""
