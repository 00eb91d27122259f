"""How a message names its remedy: as Python, or as the flags of the ``ddc`` command.

A message that the command can reach takes keywords from `option` and calls from a `Phrase`. They
are worded when the message is made, so such a message cannot be a module's constant.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

_on_command_line: ContextVar[bool] = ContextVar("on_command_line", default=False)


@contextmanager
def for_the_command_line() -> Iterator[None]:
    """Word the messages that are made within for someone who writes no Python."""
    token = _on_command_line.set(True)
    try:
        yield
    finally:
        _on_command_line.reset(token)


@dataclass(frozen=True)
class Phrase:
    """Words that differ with their reader. Put one in an f-string."""

    python: str
    command: str

    def __str__(self) -> str:
        return self.command if _on_command_line.get() else self.python


def _flag(keyword: str) -> str:
    return "--" + keyword.replace("_", "-")


def option(keyword: str, value: object = "") -> Phrase:
    """A keyword to pass, with any value: ``time_format=`` or ``--time-format``."""
    return Phrase(f"{keyword}={value}", f"{_flag(keyword)} {value}".rstrip())


def setting(keyword: str) -> Phrase:
    """A setting by its name: ``input_noise`` or ``--input-noise``."""
    return Phrase(keyword, _flag(keyword))


HOLD = Phrase("hold=True", "--hold")
LINEAR = Phrase("linear=True", "--linear")
NO_HEADER = Phrase("header=None", "--header none")
DECIMAL_COMMA = Phrase("decimal=','", "--decimal ','")
DECIMAL_POINT = Phrase("decimal='.'", "--decimal '.'")
HOURS_OR_MINUTES = Phrase(
    "time_format='%H:%M' or time_format='%M:%S'", "--time-format '%H:%M' or --time-format '%M:%S'"
)
DOUBLE = Phrase("precision='double'", "--precision double")
WITH_DERIVATIVE = Phrase('kind="pid"', "--controller pid")
SHIFT = Phrase("data.shift(1)", "--shift 1")
RESAMPLE = Phrase("data.resample(...)", "--resample")
CROP = Phrase("data.crop(...)", "--crop")
AFTER_REST = Phrase("data.after_rest(u=...)", "--after-rest VALUE")
RESAMPLING = Phrase("resample()", "--resample")
TIME_AXIS = Phrase("data.time", "The time for --crop")
RANDOM_STEPS = Phrase("ddc.excitation(...)", "steps to random levels")
RANDOM_BINARY_STEPS = Phrase(
    "ddc.excitation(..., kind='prbs', hold=...)", "random steps between two levels"
)
STEP_GENERATOR = Phrase("ddc.excitation(..., hold=...) makes such steps", "make several such steps")
LOOK_AT_FIT = Phrase("data.validate().plot()", "the fit in the page from --report")
CHECK_MODEL = Phrase("data.model(compact=True) and data.validate()", "the log with ddc look")
FEEDBACK_PART = Phrase("design.controller", "the feedback law")
NOTCH = Phrase("gains.notch_period", "the notch filter among the gains")
TRACKING = Phrase("Tracking is", "--controller tracking is")
LOOP_DESIGNERS_REFUSE = Phrase("ddc.Tracking and ddc.PID refuse", "ddc tune refuses")
LOOP_DESIGNERS = Phrase("ddc.Tracking().design(data), or ddc.PID().design(data)", "ddc tune")
NEXT_FOR_EXACT_DATA = Phrase("ddc.OutputFeedback().design(data)", "ddc tune")
OFFSET_ALLOWED_FOR = Phrase(
    "Tracking and PID allow for it; before OutputFeedback, call data.remove_offset().",
    "ddc tune allows for it.",
)
REMOVE_OFFSET = Phrase(
    "which biases the design. Call data.remove_offset() if it is unknown, or data.around(...) "
    "if you know the equilibrium.",
    "which ddc tune allows for.",
)
OR_GIVE_EQUILIBRIUM = Phrase(", or give the equilibrium with data.around(...)", "")
TRUST_DIRECT_TERM = Phrase(": pass trust_feedthrough=True to OutputFeedback", "")
TRUST_FEEDTHROUGH = Phrase(": pass trust_feedthrough=True", "")
JUDGE_BY_EVIDENCE = Phrase("by design.evidence", "by its figures")
RAMPING_SIMULATOR = Phrase("ct.forced_response ramps", "A simulator often ramps")
WITH_SAMPLE = Phrase(", with plant.sample(dt),", ",")
OR_CONTINUOUS = Phrase(
    " For a continuous-time design from logged states, use InputStateData.continuous().", ""
)
AS_FORCED_RESPONSE = Phrase("as forced_response does", "as a simulator does")
SAMPLED_PLANT = Phrase("simulate plant.sample(dt)", "simulate the sampled plant")
COMBINE = Phrase("pass the good parts to ddc.combine", "keep a good part")
READ_JSON = Phrase(
    "Read it with json.load, and pass the arrays, or a list of them for several experiments.",
    "Export the log as .csv.",
)
OR_READ_XML = Phrase(", or read it with pandas.read_xml or read_html and use from_dataframe", "")
DATES_AND_TIMES = Phrase(
    "its columns of dates and of times as a list", "give it twice, for dates and for times"
)
FEEDBACK_PART_FIRST = Phrase("design.controller", "The feedback law")
NEW_PERIOD = Phrase("dt=", "--resample ")
SEE_PLOT = Phrase(" See plot().", "")
PERIOD = Phrase("its dt", "--time or --dt")
