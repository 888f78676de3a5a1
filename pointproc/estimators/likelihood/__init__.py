"""Any process by maximum likelihood, and error bars for its parameters."""
