"""Parametric renewal laws, by maximum likelihood."""
