"""What a population shares: pair by pair, as factors or states, or only by a fault of sorting."""
