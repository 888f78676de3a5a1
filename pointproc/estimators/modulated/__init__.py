"""A slowly changing rate, and the interval law on the clock that it sets."""
