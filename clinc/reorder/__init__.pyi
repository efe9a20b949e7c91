from .methods import assess_order as assess_order
from .methods import find_order as find_order
from .methods import shuffled_baseline as shuffled_baseline
from .methods import sweep_thresholds as sweep_thresholds
from .ordering import Ordering as Ordering
