"""The kinds of controller that a file can hold. A new kind is a file of its own, and an entry."""

from ddc._loops.mpc.saved import PREDICTIVE
from ddc._loops.pid.saved import PID
from ddc._loops.saved.linear import LINEAR
from ddc._state_feedback.saved.gains import OUTPUT_FEEDBACK, STATE_FEEDBACK

KINDS = {kind.name: kind for kind in (LINEAR, PID, PREDICTIVE, STATE_FEEDBACK, OUTPUT_FEEDBACK)}
