"""Orders of a circuit's nodes in which as little weight as possible points backward."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
