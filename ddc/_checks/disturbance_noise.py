"""Noise on a measured disturbance that biases the fitted effect of an input."""

from ddc._arguments import listing
from ddc._finding import Finding
from ddc._identification.disturbance_noise import following_inputs
from ddc._identification.excitation import only
from ddc._identification.model import IdentifiedModel
from ddc._identification.prediction_error.samples import Samples


def passes_for_excitation(model: IdentifiedModel) -> Finding | None:
    """Doubt a log in which an input follows a disturbance, with little excitation of its own."""
    record = model.record
    if record.d is None or model.exact:
        return None
    names = [record.inputs[j] for j in following_inputs(Samples.of(record)).biased]
    if not names:
        return None
    return Finding(
        "confounded",
        f"There is no certificate: {listing(names)} mostly follows {listing(record.disturbances)}, "
        "and what sets them apart may in good part be sensor noise. So the fit may credit the "
        "input with the disturbance's effect. Record again with larger steps in the input alone.",
        only(names),
    )
