"""Node models. Each is plain data: parameters, and the Brian equations that use them."""

from clinc.models.base import LIF, Contemporaneous, LinearGaussian, NodeModel, Rate
from clinc.models.graded import Graded

__all__ = ["LIF", "Contemporaneous", "Graded", "LinearGaussian", "NodeModel", "Rate"]
