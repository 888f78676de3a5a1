"""The two-compartment neuron, with its numerics."""
