"""Wiring from the responses to stimuli whose times are known, seen through unknown sensors."""
