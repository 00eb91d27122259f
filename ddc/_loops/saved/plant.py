"""The section "plant" of a dynamic controller's file."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ddc._loops.analysis.disturbance_steps import MOST_PLAUSIBLE, FittedDisturbances
from ddc._loops.analysis.hum import HumLine
from ddc._loops.design.law_design import Fitted, LawDesign, TunedFor
from ddc._numerics.linalg import Array
from ddc._proof.joined_set import JoinedSet, PlantSet, RowSet
from ddc._proof.uncertainty_set import DelayedStateSpace, UncertaintySet
from ddc._storage.entries import MOST_SAMPLES, Frame, read_state_space, runnable, state_space
from ddc._storage.section import MOST, Section, rows

#: The noise's spectrum is kept at one in this many of the frequencies that measured the design.
#: That gives an edited controller's input noise to about 1%.
_THINNING = 4


@dataclass(frozen=True, eq=False, kw_only=True)
class StoredFit(Fitted):
    """What a loaded design keeps of its log."""

    #: The operating point that was designed for.
    point: Array
    #: Rows of an angle, and then the real plus the imaginary part of the sensor noise's spectrum.
    spectrum: Array
    #: The lines of hum beside that spectrum.
    hum: tuple[HumLine, ...] = ()


def written_plant(design: LawDesign) -> dict[str, Any]:
    """Return the section."""
    fitted, family = design._fitted, design._fitted.family
    if isinstance(fitted, StoredFit):
        point, spectrum = fitted.point, fitted.spectrum
    else:
        assert design.metrics._noise is not None
        point, spectrum = design._law.point, _spectrum(*design.metrics._noise)
    hum = fitted.hum if isinstance(fitted, StoredFit) else design.metrics._hum
    optional: dict[str, Any] = {}
    if hum:
        optional["hum"] = rows(np.array(hum, float))
    if fitted.disturbances:
        optional["disturbances"] = _written_disturbances(fitted.disturbances)
    if fitted.tuned_for:
        scale, plant = fitted.tuned_for
        model = written_system(plant) if plant else None
        optional["tuned_for"] = {"sizes": rows(scale), "model": model}
    return optional | {
        "equilibrium": rows(point),
        "sizes": rows(fitted.scale),
        "model": written_system(fitted.plant),
        "set": {
            "standard_errors": float(fitted.radius),
            "sizes": rows(family.scale),
            **_written_set(family),
        },
        "noise_spectrum": rows(spectrum),
    }


def read_plant(file: Section, frame: Frame) -> StoredFit:
    """Return the fitted plant, and the family of those that the log allowed."""
    plant, data, m, p = file["plant"], file["data"], len(frame.inputs), len(frame.measured)
    allowed = plant["set"]
    family = _joined_set(allowed, m, p) if allowed.has_optional("outputs") else _set(allowed, m, p)
    spectrum = plant.array("noise_spectrum", None, 1 + p * p)
    if not len(spectrum):
        raise plant.fault("noise_spectrum", "at least one row")
    return StoredFit(
        plant=read_system(plant["model"], p, m, earliest=0),
        scale=plant.sizes("sizes", m + p),
        family=family,
        radius=allowed.number("standard_errors", 0),
        samples=data.count("samples", 1, MOST_SAMPLES),
        fingerprint=data.text("fingerprint"),
        disturbances=_disturbances(plant, frame),
        point=plant.array("equilibrium", m + p),
        spectrum=spectrum,
        hum=_hum(plant, p),
        tuned_for=_tuned_for(plant, m, p),
    )


def _tuned_for(plant: Section, m: int, p: int) -> TunedFor | None:
    if not plant.has_optional("tuned_for"):
        return None
    section = plant["tuned_for"]
    model = read_system(section["model"], p, m, earliest=0) if section.has("model") else None
    return TunedFor(section.sizes("sizes", m + p), model)


def _written_set(family: PlantSet) -> dict[str, Any]:
    if isinstance(family, JoinedSet):
        return {"outputs": [_written_row(row) for row in family.rows]}
    return {
        "equations": written_system(family.nominal),
        "left": written_system(family.left),
        "right": written_system(family.right),
        "terms": [rows(block) for block in family.blocks],
    }


def _set(allowed: Section, m: int, p: int) -> UncertaintySet:
    left, right = read_system(allowed["left"], p, None), read_system(allowed["right"], None, m + p)
    terms = allowed.raw("terms")
    if not isinstance(terms, list) or not 0 < len(terms) <= MOST:
        raise allowed.fault("terms", "a list of lists of matrices")
    blocks = tuple(
        Section({"terms": block}, "plant.set.").array("terms", None, left.width, len(right.D))
        for block in terms
    )
    nominal = read_system(allowed["equations"], p, m + p)
    return UncertaintySet(nominal, left, right, blocks, allowed.sizes("sizes", m + p))


def _written_row(row: RowSet) -> dict[str, Any]:
    return {
        "equation": written_system(row.equation),
        "spare_lags": {
            "reads": row.spare_source.tolist(),
            "delays": row.spare_delay.tolist(),
            "poles": rows(row.spare_pole),
        },
        "blocks": [{"terms": rows(block)} for block in row.blocks],
    }


def _joined_set(allowed: Section, m: int, p: int) -> JoinedSet:
    found = tuple(_row(entry, m) for entry in allowed.each("outputs"))
    if len(found) != p or len({len(row.blocks) for row in found}) > 1:
        raise allowed.fault("outputs", f"a list of {p} sets with equally many blocks")
    return JoinedSet(found, allowed.sizes("sizes", m + p))


def _row(entry: Section, m: int) -> RowSet:
    lags = entry["spare_lags"]
    poles = lags.array("poles", None)
    if not len(poles) or not (np.abs(poles) < 1).all():
        raise lags.fault("poles", "at least one number, all between -1 and 1")
    row = RowSet(
        equation=read_system(entry["equation"], 1, m + 1),
        spare_source=lags.counts("reads", len(poles), 0, m - 1),
        spare_delay=lags.counts("delays", len(poles), -1, MOST),
        spare_pole=poles,
        blocks=(),
    )
    blocks = tuple(block.array("terms", None, row.regressors) for block in entry.each("blocks"))
    if not blocks or not all(len(block) for block in blocks):
        raise entry.fault("blocks", "at least one block, each with a term")
    return replace(row, blocks=blocks)


def _written_disturbances(fitted: FittedDisturbances) -> dict[str, Any]:
    return {
        "acts": fitted.acts.astype(int).tolist(),
        "means": rows(fitted.point),
        "sizes": rows(fitted.sizes),
        "noise": rows(fitted.noise),
        "model": written_system(fitted.joint),
        "plausible": [written_system(joint) for joint in fitted.plausible],
    }


def _disturbances(plant: Section, frame: Frame) -> FittedDisturbances | None:
    if not plant.has_optional("disturbances"):
        return None
    section, count = plant["disturbances"], len(frame.disturbances)
    plausible = section.each("plausible")
    if len(plausible) > MOST_PLAUSIBLE:
        raise section.fault("plausible", f"a list of at most {MOST_PLAUSIBLE} systems")

    def joint(entry: Section) -> DelayedStateSpace:
        return read_system(entry, len(frame.measured), len(frame.inputs) + count, earliest=0)

    return FittedDisturbances(
        names=frame.disturbances,
        acts=section.counts("acts", count, 0, 1).astype(bool),
        point=runnable(section, "means", count),
        sizes=runnable(section, "sizes", count),
        noise=runnable(section, "noise", count),
        joint=joint(section["model"]),
        plausible=tuple(joint(entry) for entry in plausible),
    )


def _hum(plant: Section, outputs: int) -> tuple[HumLine, ...]:
    if not plant.has_optional("hum"):
        return ()
    lines = plant.array("hum", None, 4)
    if not np.isin(lines[:, 0], range(outputs)).all() or (lines[:, 1:3] <= 0).any():
        raise plant.fault("hum", "rows of an output's position, an angle, a variance and 0 or 1")
    return tuple(HumLine(int(i), angle, power, bool(steady)) for i, angle, power, steady in lines)


def written_system(system: DelayedStateSpace) -> dict[str, Any]:
    """Return a system with dead times, for the file."""
    columns = {"reads": system.source.tolist(), "delays": system.delay.tolist()}
    return columns | state_space((system.A, system.B, system.C, system.D))


def read_system(
    section: Section, outputs: int | None, signals: int | None, earliest: int = -1
) -> DelayedStateSpace:
    """Read a system. Without a number of `signals`, it has as many as it has columns."""
    delay = section.counts("delays", None, earliest, MOST)
    width = len(delay) if signals is None else signals
    source = section.counts("reads", len(delay), 0, width - 1)
    A, B, C, D = read_state_space(section, outputs, len(delay))
    return DelayedStateSpace(A, B, C, D, source, delay, width)


def _spectrum(angles: Array, noise: Array) -> Array:
    noise = np.broadcast_to(noise, (len(angles), *noise.shape[-2:]))
    kept = np.union1d(np.arange(0, len(angles), _THINNING), [len(angles) - 1])
    kept = kept if noise.any() else kept[-1:]
    power = noise[kept] @ noise[kept].conj().swapaxes(1, 2)
    return np.column_stack([angles[kept], (power.real + power.imag).reshape(len(kept), -1)])


def roots(spectrum: Array, angles: Array) -> Array:
    """Return square roots of the noise's spectrum at other angles."""
    known, p = spectrum[:, 0], round((spectrum.shape[1] - 1) ** 0.5)
    both = np.array([np.interp(angles, known, entry) for entry in spectrum.T[1:]])
    both = both.T.reshape(-1, p, p)
    mirrored = both.swapaxes(1, 2)
    values, vectors = np.linalg.eigh((both + mirrored) / 2 + 0.5j * (both - mirrored))
    return vectors * np.sqrt(np.maximum(values, 0))[:, None]
