"""Tolerances that decide a verdict, each with its reason."""

#: The machine epsilon of double precision.
EPS = 2.220446049250313e-16

#: Relative error granted to every sample, for the arithmetic that produced it and for our own
#: factorisation of it. Every set of plants is widened by this much.
ROUNDING = 16 * EPS

#: Data count as exact when their relative residual is below this. It admits numbers saved with
#: 15 digits, as spreadsheets do, and refuses numbers saved with 12.
EXACT = 1e-13

#: A singular value of row-normalised data below this is rounding error, not excitation.
RANK = 2e-14

#: A weight may be asymmetric or indefinite by this much, relative to its size, and count as
#: rounded. It covers products such as C'C, and entries typed with ten digits.
WEIGHT = 1e-9

#: The same for a weight in single precision: some eighty of its rounding errors.
SINGLE_WEIGHT = 1e-5

#: Periods read from jittering clocks differ by up to this share between logs of the same rig.
SAME_PERIOD = 0.01

#: A mode whose Hautus test is this close to singular counts as unreachable or unweighted.
HAUTUS = 1e-10

#: Clock steps may differ from the period by this share and count as jitter. A missed sample
#: doubles the step, so the limit sits well below 1.
JITTER = 0.25
