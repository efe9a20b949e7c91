from .recording import Recording as Recording
from .recording import complete_activity as complete_activity
from .recording import require_recording as require_recording
from .recording import with_currents as with_currents
