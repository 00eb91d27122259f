"""The table of checks."""

from ddc._finding import Finding
from ddc._identification.description import remarks_on
from ddc._identification.model import IdentifiedModel


def doubt_about(model: IdentifiedModel) -> Finding | None:
    """Return the first finding that rules out any certificate from this model."""
    return Finding("doubt", str(model.doubt)) if model.doubt else None


def findings_of(model: IdentifiedModel) -> tuple[Finding, ...]:
    """Return all that the checks find in a model and its log."""
    return (*model.record.notes, *filter(None, [doubt_about(model)]), *remarks_about(model))


def remarks_about(model: IdentifiedModel) -> tuple[Finding, ...]:
    """Return the findings that a design's display shows, though they allow a certificate."""
    return tuple(Finding("remark", remark) for remark in remarks_on(model))
