"""Mode reduction of networks of heterogeneous populations (Dutta, Roy and Banerjee)."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
