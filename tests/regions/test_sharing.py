"""Regions under threads, forks and Ctrl-C."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo
import pytest

from fyinv import ForwardProblem
from fyinv.costs import Additive
from fyinv.regions import Convex, MixedInteger


def convex_box():
    x = cp.Variable(20, nonneg=True)
    return Convex(x, [x <= cp.Parameter(20, name="top")])


def integer_box():
    model = pyo.ConcreteModel()
    model.top = pyo.Param(range(20), mutable=True)
    model.x = pyo.Var(range(20), domain=pyo.Integers, bounds=lambda m, j: (0, m.top[j]))
    return MixedInteger(model, model.x)


@pytest.mark.parametrize("box", [convex_box, integer_box])
def test_threads_keep_their_own_rows_parameters(box):
    problem = ForwardProblem(box(), Additive(), "max")
    tops = np.random.default_rng(0).integers(1, 1000, (40, 8, 20))
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(4) as pool:
            found = list(pool.map(lambda top: problem.solve(np.ones(20), np.zeros((8, 20)), top=top), tops))
    finally:
        sys.setswitchinterval(interval)
    np.testing.assert_allclose(found, tops)


def printed_by(script):
    """Run a script in a process of its own. The timeout only ends one that hangs."""
    start = """
import multiprocessing, signal, highspy
from hard_models import knapsacks
from fyinv.regions import MixedInteger

def solver(rows, items):
    model, _, _, values = knapsacks(rows, items)
    region = MixedInteger(model, model.x).bind(3, (items,))
    return lambda: region.maximize(values)
"""
    command = [sys.executable, "-c", start + script]
    return subprocess.check_output(command, cwd=Path(__file__).parents[1], text=True, timeout=120).split()


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_child_forked_after_a_search_can_search():
    script = """
# HiGHS starts worker threads by itself only on some machines.
threaded = highspy.Highs()
threaded.silent()
threaded.setOptionValue("threads", 3)
threaded.run()
solve = solver(5, 25)
solve()
child = multiprocessing.get_context("fork").Process(target=solve)
child.start()
child.join(60)
print(child.exitcode)
child.kill()
"""
    assert printed_by(script) == ["0"]


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
def test_ctrl_c_stops_a_search_that_would_take_days_and_the_next_one_is_right():
    script = """
import os, threading
signal.signal(signal.SIGINT, signal.default_int_handler)
easy, hard = solver(2, 12), solver(30, 250)
before = easy()
threading.Timer(0.5, os.kill, [os.getpid(), signal.SIGINT]).start()
try:
    hard()
except KeyboardInterrupt:
    print("stopped", (easy() == before).all(), signal.getsignal(signal.SIGINT) is signal.default_int_handler)
"""
    assert printed_by(script) == ["stopped", "True", "True"]
