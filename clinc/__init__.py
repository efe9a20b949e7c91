"""Identify neural circuits by closed-loop intervention.

Names load on first use, so importing the package costs neither Brian2 nor matplotlib.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
