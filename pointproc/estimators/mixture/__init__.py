"""The conditional Gaussian mixture, which also completes the open intervals of trials."""
