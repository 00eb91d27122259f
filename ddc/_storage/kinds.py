"""The kinds of controller that a file can hold. A new kind is a file of its own, and an entry."""

from ddc._storage.gains import OUTPUT_FEEDBACK, STATE_FEEDBACK
from ddc._storage.linear import LINEAR
from ddc._storage.pid import PID
from ddc._storage.predictive import PREDICTIVE

KINDS = {kind.name: kind for kind in (LINEAR, PID, PREDICTIVE, STATE_FEEDBACK, OUTPUT_FEEDBACK)}
