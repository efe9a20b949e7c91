"""Synapses between sorted spike trains."""
