"""Data matrices whose columns are short windows of a record, and their compression."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

import numpy as np

from ddc._errors import DataError
from ddc._numerics.linalg import Array, positive, row_norms, triangular, triangular_in_place
from ddc._records.record import Record

#: Numbers held at once while compressing: few enough to stay in the processor's cache.
_CHUNK = 2**16

#: Signals that grow by less than this factor cost too few digits to be worth weighting.
GROWTH = 30.0


@dataclass(frozen=True)
class Factor:
    """A data matrix D reduced to ``F`` with ``F F' = D D'``, F lower triangular."""

    F: Array
    #: The weighted row of ones, in the same coordinates as the rows of `F`.
    ones: Array
    #: The norm of each row before offsets were removed: the scale of its rounding errors.
    magnitude: Array
    #: The sum of the squared column weights.
    mass: float
    #: Each column's weight, or None if all are 1.
    weights: Array | None
    #: Each experiment's weighted mean column, where offsets were removed.
    means: Array | None


@dataclass(frozen=True, eq=False)
class Windows:
    """A data matrix that is cut from the record in chunks and never held whole.

    Its rows are the inputs at each of `input_shifts`, then the measurements at each of
    `measured_shifts`, then any derivatives. No column spans two experiments.
    """

    record: Record
    input_shifts: Sequence[int]
    measured_shifts: Sequence[int]

    @cached_property
    def counts(self) -> list[int]:
        """The number of columns from each experiment."""
        a, b = max(self.input_shifts), max(self.measured_shifts)
        return [max(min(inputs - a, measured - b), 0) for inputs, measured in self.record.lengths]

    @cached_property
    def columns(self) -> int:
        """The number of columns."""
        return sum(self.counts)

    @property
    def offsets(self) -> int:
        """The number of unknown offsets, each of which costs one column."""
        return sum(count > 0 for count in self.counts) if self.record.offset else 0

    @property
    def input_rows(self) -> int:
        """The number of leading rows that hold inputs."""
        return len(self.input_shifts) * len(self.record.u)

    @property
    def rows(self) -> int:
        """The number of rows."""
        blocks = len(self.measured_shifts)
        if self.record.vdot is not None:
            blocks += 1
        return self.input_rows + blocks * len(self.record.v)

    @cached_property
    def experiment(self) -> Array:
        """The experiment that each column comes from."""
        return np.repeat(np.arange(len(self.counts)), self.counts)

    @cached_property
    def _starts(self) -> Array:
        """For each experiment, what turns a column's number into its sample in `u` and in `v`."""
        skipped = np.array(self.record.lengths) - np.array(self.counts)[:, None]
        return (np.cumsum(skipped, axis=0) - skipped).T

    def cut(self, start: int, stop: int) -> Array:
        """Return a new array of the columns from `start` up to `stop`, as recorded."""
        record, stop = self.record, min(stop, self.columns)
        # Each block is its samples, the row of `_starts` that locates them, and its shift.
        blocks = [(record.u, 0, shift) for shift in self.input_shifts]
        blocks += [(record.v, 1, shift) for shift in self.measured_shifts]
        if record.vdot is not None:
            blocks.append((record.vdot, 0, 0))
        if len(self.counts) == 1:
            return np.concatenate([a[:, start + k : stop + k] for a, _, k in blocks])
        index = np.arange(start, stop) + self._starts[:, self.experiment[start:stop]]
        return np.concatenate([a.take(index[side] + k, axis=1) for a, side, k in blocks])

    @property
    def _step(self) -> int:
        return max(_CHUNK // self.rows, 16 * self.rows)

    def chunks(self) -> Iterator[tuple[slice, Array]]:
        """Yield all columns, a piece at a time."""
        for start in range(0, self.columns, self._step):
            yield slice(start, start + self._step), self.cut(start, start + self._step)

    def per_row(self, u: Array, v: Array, vdot: Array | None = None) -> Array:
        """Spread one value per signal over the rows."""
        parts = [u] * len(self.input_shifts) + [v] * len(self.measured_shifts)
        if self.record.vdot is not None:
            parts.append(np.zeros(len(v)) if vdot is None else vdot)
        return np.concatenate(parts)

    @cached_property
    def subtracted(self) -> Array:
        """How much `around` took from each row."""
        if self.record.subtracted is None:
            return np.zeros(self.rows)
        m = len(self.record.u)
        return self.per_row(self.record.subtracted[:m], self.record.subtracted[m:])

    @cached_property
    def _peak(self) -> Array:
        """The largest magnitude of each row's signal."""
        arrays = self.record.groups.values()
        peaks = [np.maximum(a.max(axis=1), -a.min(axis=1)) for a in arrays]
        return positive(self.per_row(*peaks) + self.subtracted)

    @cached_property
    def early_size(self) -> Array:
        """Each row's size soon after the input starts, before an instability has grown.

        Of several experiments, the one that starts smallest counts.
        """
        record = self.record
        span, sizes, column = max(len(record.u) + len(record.v) + 1, 4), [], 0
        for (u, _), count in islice(zip(record.experiments(), self.counts, strict=True), 32):
            if count >= span or column == 0:
                idle = 0 if u[:, 0].any() else int(np.argmax(u.any(axis=0)))
                start = column + max(min(idle, count - span), 0)
                sizes.append(np.abs(self.cut(start, start + span)).max(axis=1))
            column += count
        size = min(sizes, key=lambda s: np.log(positive(s / self._peak))[self.input_rows :].sum())
        size += self.subtracted
        size[: self.input_rows] = 0
        return np.where(size > 0, size, self._peak)

    @cached_property
    def growth(self) -> float:
        """The factor by which the measurements outgrow their early size."""
        return float((self._peak / self.early_size).max())

    def compress(self, cap: float) -> Factor:
        """Reduce the matrix by QR, shrinking each column to at most `cap` early sizes.

        Rounding errors grow with the sample, so an unstable run needs its late columns shrunk.
        Noise of fixed size needs them left alone. Weights never exceed 1, so a bound on the
        noise still holds for the weighted columns.
        """
        weights, unit = None, self._peak
        if self.growth > max(cap, GROWTH):
            unit = self.early_size
            weights = np.empty(self.columns)
            for where, chunk in self.chunks():
                weights[where] = cap / np.maximum(np.abs(chunk / unit[:, None]).max(axis=0), cap)
        if not 1e-140 < unit.min() <= unit.max() < 1e140:
            raise DataError(
                "The samples are too large or too small to square in floating point "
                f"(sizes from {unit.min():.0e} to {unit.max():.0e}). Change their units."
            )
        means, removed = self._means(weights) if self.record.offset else (None, 0.0)
        R = np.zeros((0, self.rows + 1))
        reduce = triangular_in_place if self.columns > self._step else triangular
        for where, chunk in self.chunks():
            stack = np.empty((self.rows + 1, len(R) + chunk.shape[1]))
            stack[:, : len(R)] = R.T
            new = stack[:, len(R) :]
            new[:-1], new[-1] = chunk, 1.0
            if means is not None:
                new[:-1] -= means[:, self.experiment[where]]
            if weights is not None:
                new *= weights[where]
            R = reduce(stack.T)
        mass = float(self.columns if weights is None else weights @ weights)
        F = np.zeros((self.rows + 1, self.rows + 1))
        F[:, : len(R)] = R.T
        magnitude = row_norms(F[:-1]) + removed + self.subtracted * np.sqrt(mass)
        return Factor(
            F=F[:-1], ones=F[-1], magnitude=magnitude, mass=mass, weights=weights, means=means
        )

    def _means(self, weights: Array | None) -> tuple[Array, Array]:
        """Return each experiment's weighted mean column, and the row norms that they make up."""
        squares = np.ones(self.columns) if weights is None else weights**2
        mass = np.bincount(self.experiment, squares, len(self.counts))
        sums = np.zeros((self.rows, len(self.counts)))
        for where, chunk in self.chunks():
            present, first = np.unique(self.experiment[where], return_index=True)
            sums[:, present] += np.add.reduceat(chunk * squares[where], first, axis=1)
        means = sums / positive(mass)
        return means[:, : self.experiment[-1] + 1], row_norms(means * np.sqrt(mass))

    def distinct(self, enough: int) -> int:
        """Count the columns that are neither zero nor a multiple of another, up to `enough`.

        A repeated column confirms nothing, however well it fits.
        """
        # Multiples of a column share the ratio of their projections on two arbitrary directions.
        probes = np.sin(np.arange(1, 2 * self.rows + 1) ** 2).reshape(2, -1) / self.early_size
        seen: set[float] = set()
        step = 2 * enough
        for start in range(0, self.columns, step):
            a, b = probes @ self.cut(start, start + step)
            seen.update(np.round(np.arctan(a[b != 0] / b[b != 0]), 11).tolist())
            if len(seen) >= enough:
                break
        return min(len(seen), enough)
