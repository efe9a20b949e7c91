"""Node models. Each is plain data: parameters, Brian equations, and its own linear form."""

from clinc.models.base import NodeModel, linear_system
from clinc.models.cells import Cells
from clinc.models.contemporaneous import Contemporaneous
from clinc.models.gaussian import LinearGaussian, as_model
from clinc.models.graded import Graded
from clinc.models.lif import LIF
from clinc.models.rate import Rate
from clinc.models.system import LinearSystem

__all__ = [
    "LIF",
    "Cells",
    "Contemporaneous",
    "Graded",
    "LinearGaussian",
    "LinearSystem",
    "NodeModel",
    "Rate",
    "as_model",
    "linear_system",
]
