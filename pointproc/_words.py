"""Numbers as a sentence should give them."""

import math


def p_text(p_value: float, n_simulations: int = 0) -> str:
    """A p-value, no finer than its method supports: n simulations cannot show under 1 / (n + 1)."""
    if math.isnan(p_value):
        return "no p"
    finest = max(1 / (n_simulations + 1), 0.001) if n_simulations else 0.001
    if p_value < finest:
        return f"p < {finest:.2g}"
    return f"p = {p_value:.2f}" if finest > 0.005 else f"p = {p_value:.2g}"
