"""The simulation's loop."""

import numpy as np

from koopcore.dynamics.kernels.interpreter import run, run_one_lane
from koopcore.dynamics.kernels.jit import kernel


@kernel
def walk(
    code: np.ndarray, registers: np.ndarray, inputs: np.ndarray, first: int, states: np.ndarray
) -> None:
    """Run `code` once for each substep, on the paths from `first` on that fill the lanes.

    The registers start with the state, and then a substep's `inputs` (inputs, substeps, paths).
    `states` (gaps, variables, paths) takes the state at the end of each gap.
    """
    gaps, size, paths = states.shape
    substeps, lanes = inputs.shape[1] // gaps, min(registers.shape[1], paths - first)
    for gap in range(gaps):
        for substep in range(gap * substeps, (gap + 1) * substeps):
            if paths == 1:
                for k in range(len(inputs)):
                    registers[size + k, 0] = inputs[k, substep, 0]
                run_one_lane(code, registers)
                continue
            for k in range(len(inputs)):
                register, given = registers[size + k], inputs[k, substep, first:]
                for lane in range(lanes):
                    register[lane] = given[lane]
            run(code, registers)
        for k in range(size):
            for lane in range(lanes):
                states[gap, k, first + lane] = registers[k, lane]


@kernel
def add_draws(draws: np.ndarray, ends: np.ndarray, sizes: np.ndarray, kicks: np.ndarray) -> None:
    """Each gap's `draws` (gaps, draws, noises, paths), scaled by its size and summed between the
    `ends`, as `kicks` (noises, gaps × substeps, paths)."""
    gaps, _, noises, paths = draws.shape
    substeps = len(ends) - 1
    for gap in range(gaps):
        for substep in range(substeps):
            for k in range(noises):
                for path in range(paths):
                    total = 0.0
                    for draw in range(ends[substep], ends[substep + 1]):
                        total += draws[gap, draw, k, path]
                    kicks[k, gap * substeps + substep, path] = sizes[gap] * total
