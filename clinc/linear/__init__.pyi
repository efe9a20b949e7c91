from .dynamics import Dynamics as Dynamics
from .fitting import Fit as Fit
from .fitting import fit as fit
from .modes import Modes as Modes
from .schur import SchurChains as SchurChains
