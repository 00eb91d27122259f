import os
import subprocess
import sys
from pathlib import Path

import cvxpy as cp
import pytest

import ddc
from benchmarks.rigs import REACTOR, experiment, random_plant
from ddc._state_feedback.synthesis.solvers import Solver, _mosek_obstacle

DATA = experiment(REACTOR.A, REACTOR.B, 0)


class Panic(BaseException):
    pass


@pytest.mark.parametrize("failure", [Panic, cp.SolverError, None])
def test_a_failing_solver_is_never_reported_as_infeasible(monkeypatch, failure):
    def solve(problem, **options):
        if failure:
            raise failure("broken")
        problem._status = cp.INFEASIBLE

    monkeypatch.setattr(cp.Problem, "solve", solve)
    with pytest.raises(ddc.SolverError):
        ddc.LQR(1, 1, method="lmi").design(DATA)
    design = ddc.LQR(1, 1).design(DATA)
    assert (design.method, design.certified) == ("riccati", True)


def test_options_reach_the_solver():
    with pytest.raises(ddc.SolverError, match="status"):
        ddc.LQR(1, 1, method="lmi", solver="clarabel", solver_options={"max_iter": 1}).design(DATA)
    with pytest.raises(ValueError, match="solver_options"):
        ddc.LQR(1, 1, solver="clarabel", solver_options={"iterations": 1}).design(DATA)


def test_another_solver():
    assert ddc.LQR(1, 1, method="lmi", solver="SCS").design(DATA).certified
    with pytest.raises(ValueError, match="CLARABEL"):
        ddc.LQR(1, 1, solver="OSQP").design(DATA)


def test_auto_goes_by_size():
    large = experiment(*random_plant(0, 12, 3), 0, 5, runs=6)
    assert [ddc.LQR(1, 1).design(data).method for data in (DATA, large)] == ["lmi", "riccati"]


def test_mosek_without_a_licence():
    pytest.importorskip("mosek")
    if _mosek_obstacle() is None:
        pytest.skip("Mosek is licensed here")
    assert Solver(None, {}).resolve() == "CLARABEL"
    assert ddc.LQR(1, 1, method="lmi").design(DATA).certified
    with pytest.raises(ddc.SolverError, match="licence"):
        ddc.LQR(1, 1, solver="MOSEK").design(DATA)


def test_a_folder_for_mosek_s_licence_is_not_taken_for_the_solver(tmp_path):
    (tmp_path / "mosek").mkdir()
    program = """
import control as ct, ddc
run = ct.forced_response(ddc.plants.batch_reactor(), U=ddc.excitation(2, 15, seed=0))
design = ddc.LQR(1, 1, method="lmi").design(ddc.InputStateData(run.inputs, run.states))
assert design.certified
"""
    environment = os.environ | {"PYTHONPATH": str(Path(ddc.__file__).parents[1])}
    subprocess.run([sys.executable, "-c", program], cwd=tmp_path, env=environment, check=True)
