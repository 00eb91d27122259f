"""Direct data-driven control: controllers from data, with checkable guarantees.

Wrap an experiment in a `Dataset`, hand it to a `Designer`, and get a `Design`. Every name that
is not exported here, or that starts with an underscore, is private.
"""

from ddc import plants
from ddc._data.combine import combine
from ddc._data.dataset import Dataset
from ddc._data.diagnosis import Diagnosis
from ddc._data.input_output import InputOutputData
from ddc._data.input_state import InputStateData
from ddc._data.validation import Validation
from ddc._design.design import Design
from ddc._design.health import Health
from ddc._design.metrics import Metrics
from ddc._designers.certify import certify
from ddc._designers.compare import compare
from ddc._designers.designer import Designer
from ddc._designers.lmi import LMI
from ddc._designers.lqr import LQR, dlqr, lqr
from ddc._designers.nonlinear_local import NonlinearLocal
from ddc._designers.norms import H2, HInfinity
from ddc._designers.output_feedback import OutputFeedback
from ddc._designers.pid import PID
from ddc._designers.predictive import Predictive
from ddc._designers.robust_noise import RobustNoise
from ddc._designers.state_feedback import StateFeedback
from ddc._designers.tracking import Tracking
from ddc._errors import (
    DataError,
    DDCError,
    DDCWarning,
    ExcitationError,
    InfeasibleError,
    SolverError,
)
from ddc._example_logs import example_log
from ddc._finding import Finding
from ddc._identification.least_squares.order import OrderEstimate
from ddc._load import load
from ddc._proof.certificate import Certificate
from ddc._records.excitation import excitation, excitation_order, hankel
from ddc._runtime.runner import Runner
from ddc._state_feedback.analysis.evidence import Evidence
from ddc._state_feedback.analysis.region_of_attraction import RegionOfAttraction
from ddc._state_feedback.uncertainty.measurement_noise import MeasurementNoise
from ddc._state_feedback.uncertainty.process_noise import ProcessNoise
from ddc._state_feedback.uncertainty.random_noise import RandomNoise
from ddc._state_feedback.uncertainty.signal_to_noise import SignalToNoise

__version__ = "0.3.0"

__all__ = [
    "H2",
    "LMI",
    "LQR",
    "PID",
    "Certificate",
    "DDCError",
    "DDCWarning",
    "DataError",
    "Dataset",
    "Design",
    "Designer",
    "Diagnosis",
    "Evidence",
    "ExcitationError",
    "Finding",
    "HInfinity",
    "Health",
    "InfeasibleError",
    "InputOutputData",
    "InputStateData",
    "MeasurementNoise",
    "Metrics",
    "NonlinearLocal",
    "OrderEstimate",
    "OutputFeedback",
    "Predictive",
    "ProcessNoise",
    "RandomNoise",
    "RegionOfAttraction",
    "RobustNoise",
    "Runner",
    "SignalToNoise",
    "SolverError",
    "StateFeedback",
    "Tracking",
    "Validation",
    "certify",
    "combine",
    "compare",
    "dlqr",
    "example_log",
    "excitation",
    "excitation_order",
    "hankel",
    "load",
    "lqr",
    "plants",
]

# Tracebacks name errors as users import them.
for _error in (DDCError, DataError, ExcitationError, InfeasibleError, SolverError, DDCWarning):
    _error.__module__ = __name__
