"""Exported controllers, compiled and loaded."""

import ctypes
import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pytest

STRICT = ["-Wall", "-Wextra", "-pedantic", "-Werror"]
PICKY = ["-Wshadow", "-Wconversion", "-Wdouble-promotion", "-Wundef", "-Wcast-qual"]

#: Calls from Python, and a closed loop that is quick enough for a million steps.
HARNESS = """
#include "loop.h"
static loop_state state;
void reset(const loop_real *u) { loop_reset(&state, u); }
void applied(const loop_real *u) { loop_applied(&state, u); }
void step(const loop_real *y, const loop_real *r, loop_real *u) { loop_step(&state, y, r, u); }
unsigned long *skipped(void) { return &state.skipped; }
const loop_state *whole(void) { return &state; }
loop_real *low(void) { return state.low; }
loop_real *high(void) { return state.high; }

/* z is [x; u - rest], and plant is [A B; C 0]. A row of signals is [set points; offsets of y]. */
void simulate(long steps, int n, const double *plant, const double *rest, const double *signals,
              double *z, double *next, double *inputs)
{
    enum { M = loop_INPUTS, P = loop_MEASURED, T = loop_TRACKED };
    loop_real y[P], r[T], u[M];
    for (long k = 0; k < steps; k++, signals += T + P) {
        for (int i = 0; i < T; i++) r[i] = (loop_real)signals[i];
        for (int i = 0; i < P; i++) {
            double sum = 0;
            for (int j = 0; j < n; j++) sum += plant[(n + i) * (n + M) + j] * z[j];
            y[i] = (loop_real)(sum + signals[T + i]);
        }
        loop_step(&state, y, r, u);
        for (int i = 0; i < M; i++) z[n + i] = (*inputs++ = (double)u[i]) - rest[i];
        for (int i = 0; i < n; i++) {
            next[i] = 0;
            for (int j = 0; j < n + M; j++) next[i] += plant[i * (n + M) + j] * z[j];
        }
        for (int i = 0; i < n; i++) z[i] = next[i];
    }
}
"""

STALE = "unsigned long *stale(void) { return state.stale; }\n"


def compiler(name):
    """Return the compiler's path. Where one is promised, its absence is a failure."""
    if path := shutil.which(name):
        return path
    if os.environ.get("DDC_REQUIRE_COMPILER"):
        pytest.fail(f"DDC_REQUIRE_COMPILER is set, but {name} is not installed")
    pytest.skip(f"needs {name} to build the exported C")


def build(name, folder, *arguments):
    """Compile strictly, and return the complaints."""
    standard = "-std=c++11" if name.endswith("++") else "-std=c99"
    command = [compiler(name), standard, *STRICT, *arguments]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert bool(done.returncode) == bool(done.stderr), done.stderr
    return done.stderr


class Compiled:
    """A design's C, with the runner's interface."""

    def __init__(self, design, parent, precision="double", u=None, limits=None):
        folder = Path(tempfile.mkdtemp(dir=parent))
        design.to_c(folder, name="loop", precision=precision)
        (folder / "harness.c").write_text(HARNESS + STALE if design._law.feedforward else HARNESS)
        options = "-O1", "-shared", "-fPIC", "-o", "loop.so", "loop.c", "harness.c", "-lm"
        assert not (complaints := build("gcc", folder, *PICKY, *options)), complaints
        self.header, self.source = ((folder / f"loop.{end}").read_text("ascii") for end in "hc")
        self.c, self.m = ctypes.CDLL(str(folder / "loop.so")), len(design.operating_point.u)
        self.real = {"double": ctypes.c_double, "float": ctypes.c_float}[precision]
        self.c.low.restype = self.c.high.restype = ctypes.POINTER(self.real)
        self.c.skipped.restype = ctypes.POINTER(ctypes.c_ulong)
        self.c.whole.restype = ctypes.c_void_p
        self.state = ctypes.c_void_p(self.c.whole())
        self.reset(u)
        for side, values in zip((self.c.low(), self.c.high()), limits or (), strict=False):
            for i, value in enumerate(np.broadcast_to(values, self.m)):
                side[i] = value

    def _array(self, values):
        return None if values is None else (self.real * np.size(values))(*np.ravel(values))

    @property
    def skipped(self):
        return self.c.skipped()[0]

    def stale(self, i):
        self.c.stale.restype = ctypes.POINTER(ctypes.c_ulong)
        return self.c.stale()[i]

    def reset(self, u=None):
        self.c.reset(self._array(u))

    def step(self, y, setpoint=None, *, applied=None, disturbances=None, **motion):
        u = (self.real * self.m)()
        if disturbances is not None:
            self.c.loop_disturbances(self.state, self._array(disturbances))
        if motion:
            rate, acceleration = motion.get("rate"), motion.get("acceleration")
            self.c.loop_motion(self.state, self._array(rate), self._array(acceleration))
        self.c.applied(self._array(applied))
        self.c.step(self._array(y), self._array(setpoint), u)
        return np.array(u, float)

    def simulate(self, plant, rest, setpoints, offsets):
        """Return the inputs of `simulate`, computed in C."""
        n, inputs = plant.nstates, np.zeros((len(setpoints), self.m))
        matrix = np.block([[plant.A, plant.B], [plant.C, plant.D]])
        arrays = matrix, rest, np.hstack([setpoints, offsets]), *np.zeros((2, n + self.m))
        arrays = [*(np.ascontiguousarray(array, float) for array in arrays), inputs]
        self.c.simulate(ctypes.c_long(len(inputs)), n, *(array.ctypes for array in arrays))
        return inputs


def simulate(runner, plant, rest, setpoints, offsets):
    """Return the inputs, as (time, inputs), of a loop that measures ``C x + offsets``."""
    (A, B, C), x, inputs = (plant.A, plant.B, plant.C), np.zeros(plant.nstates), []
    for setpoint, offset in zip(setpoints, offsets, strict=True):
        inputs.append(runner.step(C @ x + offset, setpoint))
        x = A @ x + B @ (inputs[-1] - rest)
    return np.array(inputs)
