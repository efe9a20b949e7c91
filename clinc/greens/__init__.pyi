from .deconvolution import Recovery as Recovery
from .deconvolution import recover_direct as recover_direct
from .equilibrium import Equilibrium as Equilibrium
from .equilibrium import resting_state as resting_state
from .estimation import estimate_connected as estimate_connected
from .estimation import estimate_response as estimate_response
from .response import Response as Response
from .trajectory import Trajectory as Trajectory
