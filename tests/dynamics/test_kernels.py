"""Traced programs against SymPy's own arithmetic, and how the kernels are loaded."""

import os
import subprocess
import sys

import numpy as np
import pytest
import sympy as sp

import koopcore as kc
from koopcore.dynamics.kernels.interpreter import run
from koopcore.dynamics.program import Changes, Program, traced

x, p = sp.symbols("x p")
FORMULAS = [
    p * x - x**3 + 2,
    sp.exp(-p * x) / (1 + x**2),
    sp.log(x) * sp.sqrt(x) + x**-1.5,
    x**p + x ** (2 * p) - x ** (p - 1),
    sp.sin(x) * sp.cos(p * x) + sp.tan(x / 50) + sp.atan(x),
    sp.tanh(x - p) + sp.sinh(x / 9) - sp.cosh(p) + sp.Abs(x - 3),
]


def evaluate(formula, values, parameter):
    program = Program()
    (state, result), (fixed,) = program.inputs(2), program.inputs(1, Changes.NEVER)
    code = program.block([(result, traced(formula, {x: state, p: fixed}))])
    registers = program.registers(len(values))
    registers[state.register], registers[fixed.register] = values, parameter
    run(program.hoisted(Changes.NEVER), registers)
    run(code, registers)
    return registers[result.register]


@pytest.mark.parametrize("lanes", [1, 3, 200])
@pytest.mark.parametrize("formula", FORMULAS, ids=str)
def test_a_program_computes_its_formula(formula, lanes):
    values = np.random.default_rng(lanes).lognormal(size=lanes)
    expected = sp.lambdify([x, p], formula)(values, 0.7)
    np.testing.assert_allclose(evaluate(formula, values, 0.7), expected, rtol=1e-11)


@pytest.mark.parametrize("extremes", [[], [0, -1, 1e-320, 800, -800, np.inf, np.nan]])
def test_exp_and_log_are_numpys_over_their_whole_range(extremes):
    powers = np.r_[np.linspace(-700, 700, 4001), extremes]
    with np.errstate(all="ignore"):
        values = np.r_[np.exp(powers[:4001]), extremes]
        np.testing.assert_allclose(evaluate(sp.exp(x), powers, 0), np.exp(powers), rtol=1e-15)
        np.testing.assert_allclose(evaluate(sp.log(x), values, 0), np.log(values), rtol=1e-15)


def test_assignments_all_read_the_old_values():
    program = Program()
    a, b = program.inputs(2)
    code = program.block([(a, b), (b, a + b)])
    registers = program.registers(1)
    registers[b.register] = 1
    for _ in range(10):
        run(code, registers)
    assert registers[a.register] == 55


def in_new_process(code, **environment):
    done = subprocess.run(
        [sys.executable, "-c", f"import sys, koopcore as kc\n{code}"],
        env=os.environ | environment,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_a_plain_fit_does_not_wait_for_the_compiler():
    code = (
        "data = kc.simulate('ou'); kc.fit(data, 'ou'); kc.fit(data, 'ou', 'frobenius')\n"
        "print('numba' in sys.modules)"
    )
    assert in_new_process(code) == "False\n"


def test_the_kernels_give_the_same_numbers_as_plain_python():
    code = (
        "data = kc.simulate('double_well+noise+volatility', steps=25)\n"
        "result = kc.fit(data, 'double_well+noise+volatility', fixed=data.truth, check=False)\n"
        "print(result.log_likelihood)"
    )
    data = kc.simulate("double_well+noise+volatility", steps=25)
    compiled = kc.fit(data, "double_well+noise+volatility", fixed=data.truth, check=False)
    plain = float(in_new_process(code, NUMBA_DISABLE_JIT="1"))
    assert plain == pytest.approx(compiled.log_likelihood, rel=1e-8)
