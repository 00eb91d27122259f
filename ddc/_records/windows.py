"""Data matrices whose columns are short windows of a record, and their compression."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import islice

import numpy as np

from ddc._errors import DataError
from ddc._numerics.linalg import Array, positive, row_norms, triangular, triangular_in_place
from ddc._records.record import Record

#: Numbers held at once while compressing: few enough to stay in the processor's cache.
_CHUNK = 2**16

#: Signals that grow by less than this factor cost too few digits to be worth weighting.
GROWTH = 30.0

#: Columns point the same way if their angles agree in this many steps per radian, which is far
#: coarser than rounding.
ANGLE_STEPS = 1e11


@lru_cache(maxsize=64)
def probes(size: int) -> Array:
    """Return two arbitrary directions. A column's multiples share the ratio of its projections."""
    directions = np.sin(np.arange(1, 2 * size + 1) ** 2).reshape(2, -1)
    directions.flags.writeable = False
    return directions


def _row_peaks(samples: Array) -> Array:
    """Return the largest magnitude in each row, without copying a long log."""
    if samples.size <= _CHUNK:
        return np.abs(samples).max(axis=1)
    return np.maximum(samples.max(axis=1), -samples.min(axis=1))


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

    @cached_property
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
        return np.concatenate(self._pieces(start, stop))

    def _pieces(self, start: int, stop: int) -> list[Array]:
        """Return the blocks of rows that make up `cut`, as views where that is possible."""
        record, stop = self.record, min(stop, self.columns)
        # Each block is its samples, the row of `_starts` that locates them, and its shift.
        blocks = [(record.u, 0, shift) for shift in self.input_shifts]
        blocks += [(record.v, 1, shift) for shift in self.measured_shifts]
        if record.vdot is not None:
            blocks.append((record.vdot, 0, 0))
        if len(self.counts) == 1:
            return [a[:, start + k : stop + k] for a, _, k in blocks]
        index = np.arange(start, stop) + self._starts[:, self.experiment[start:stop]]
        return [a.take(index[side] + k, axis=1) for a, side, k in blocks]

    @cached_property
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
        peaks = [_row_peaks(samples) for samples in self.record.groups.values()]
        return positive(self.per_row(*peaks) + self.subtracted)

    @cached_property
    def early_size(self) -> Array:
        """Each row's size soon after the input starts, before an instability has grown.

        Of several experiments, the one that starts smallest counts.
        """
        record = self.record
        span, sizes, column = max(len(record.u) + len(record.v) + 1, 4), [], 0
        first = 0
        for (samples, _), count in islice(zip(record.lengths, self.counts, strict=True), 32):
            if count >= span or column == 0:
                u = record.u[:, first : first + samples]
                idle = 0 if np.count_nonzero(u[:, 0]) else int(np.argmax(u.any(axis=0)))
                start = column + max(min(idle, count - span), 0)
                sizes.append(np.abs(self.cut(start, start + span)).max(axis=1))
            column += count
            first += samples
        size = sizes[0] if len(sizes) == 1 else min(sizes, key=self._log_size)
        size += self.subtracted
        size[: self.input_rows] = 0
        return np.where(size > 0, size, self._peak)

    def _log_size(self, size: Array) -> float:
        """Sum the logarithms of the measurements' sizes, each as a share of its peak."""
        return float(np.log(positive(size / self._peak))[self.input_rows :].sum())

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
        if not all(1e-140 < size < 1e140 for size in unit.tolist()):
            raise DataError(
                "The samples are too large or too small to square in floating point "
                f"(sizes from {unit.min():.0e} to {unit.max():.0e}). Change their units."
            )
        means, removed = self._means(weights) if self.record.offset else (None, 0.0)
        R = np.zeros((0, self.rows + 1))
        reduce = triangular_in_place if self.columns > self._step else triangular
        for start in range(0, self.columns, self._step):
            where = slice(start, min(start + self._step, self.columns))
            stack = np.empty((self.rows + 1, len(R) + where.stop - start))
            stack[:, : len(R)] = R.T
            new = stack[:, len(R) :]
            np.concatenate(self._pieces(start, where.stop), out=new[:-1])
            new[-1] = 1.0
            if means is not None:
                new[:-1] -= means[:, self.experiment[where]]
            if weights is not None:
                new *= weights[where]
            R = reduce(stack.T)
        mass = float(self.columns if weights is None else weights @ weights)
        F = np.zeros((self.rows + 1, self.rows + 1))
        F[:, : len(R)] = R.T
        magnitude = row_norms(F[:-1]) + removed + self.subtracted * math.sqrt(mass)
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
        directions = probes(self.rows) / self.early_size
        seen: set[float] = set()
        step = 2 * enough
        for start in range(0, self.columns, step):
            projections = directions.dot(self.cut(start, start + step))
            a, b = projections[0], projections[1]
            if np.count_nonzero(b) < len(b):
                a, b = a[b != 0], b[b != 0]
            seen.update(np.rint(np.arctan(a / b) * ANGLE_STEPS).tolist())
            if len(seen) >= enough:
                break
        return min(len(seen), enough)
