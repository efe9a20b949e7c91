"""Green's and response functions: how a change in one neuron spreads (Randi & Leifer 2021)."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
