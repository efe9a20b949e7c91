"""Grids of simulations, on local processes or a cluster."""
