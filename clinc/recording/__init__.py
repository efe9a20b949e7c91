"""Activity with what was done to obtain it, its statistics, and the layouts of measured data."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
