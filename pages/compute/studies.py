"""Monte Carlo studies of the current model, kept for one visitor and run in other processes."""

from collections.abc import Callable, Hashable
from functools import partial
from typing import Any

from koopcore.dynamics.simulation import substeps_needed
from koopcore.errors import InputError
from koopcore.estimation.objectives import OBJECTIVES
from koopcore.fitting.methods import methods
from koopcore.models.model import Model
from koopcore.notation import number, symbol
from koopcore.parallel import Inline, Progress
from koopcore.studies.convergence import Convergence, convergence
from koopcore.studies.monte_carlo import Study, monte_carlo
from pages.compute import jobs
from pages.compute.scene import Scene, start_of
from pages.state import caps, meaning, models, session

CONVERGENCE_DRAWS = 30

_LENGTHS = (250, 500, 1000, 2000, 4000, 8000)
_STEP_FACTORS = (0.5, 1, 2, 4, 8, 16)
_FIRST_DRAWS = 30
_FEW_VALUES = 1000
_DRAWS_PER_REDRAW = 40


def is_tied_to_record(scene: Scene) -> bool:
    """Inputs and a start belong to this record, so each data set has its times and its inputs."""
    return bool(scene.model.inputs or scene.model.initial)


def _design(scene: Scene) -> dict[str, Any]:
    """Simulated data has a truth to study. For other data, the reference fit stands in for it."""
    options = scene.options
    chosen = dict.fromkeys((options.method, *options.rivals))
    if scene.no_operator:
        chosen = dict.fromkeys([name for name in chosen if name not in OBJECTIVES] or ["quasi"])
    design: dict[str, Any] = {
        "methods": {methods()[name].title: scene.arguments(name) for name in chosen}
    }
    if is_tied_to_record(scene):
        source = models.generator_of(options) if scene.truth else scene.reference.model
        params = meaning.truth_of(options) if scene.truth else scene.reference.params
        return design | {
            "generator": source,
            "params": params,
            "seed": options.seed,
            "like": scene.data,
        }
    if len(scene.model.readable) > 1:
        seen = tuple(scene.data.seen_as(scene.model.readable))
        design["hidden"] = [name for name in scene.model.readable if name not in seen]
    if scene.truth:
        simulation = meaning.simulation_arguments(options)
        design |= {k: simulation[k] for k in ("params", "dt", "seed", "x0", "scheme", "noise")}
        return design | {"generator": models.generator_of(options), "thin": options.thin}
    reference = scene.reference
    design |= {"params": reference.params, "dt": reference.data.dt, "x0": start_of(reference)}
    return design | {"generator": reference.model, "thin": 1}


def _model(scene: Scene) -> Model:
    """As it was fitted, the model has any angle and period that the data gave it."""
    return scene.model if scene.truth else scene.reference.model


def _key(scene: Scene, design: dict[str, Any]) -> Hashable:
    return scene.model, design["generator"], design.get("like"), repr(design)


def origin(scene: Scene) -> str:
    design = _design(scene)
    values = [f"{symbol(name)} = {number(value)}" for name, value in design["params"].items()]
    if design.get("noise"):
        values.append(f"noise of s.d. {number(design['noise'])}")
    source = design["generator"].title if scene.truth else "the reference fit"
    if "like" in design:
        return f"simulated from {source}, at this record's times and inputs: {', '.join(values)}"
    step = number(design["dt"] * design["thin"])
    return f"simulated from {source}: {', '.join(values)}, with dt = {step}"


def stand_in(scene: Scene) -> str:
    """What must be said if the data is simulated, and a study still cannot draw more like it."""
    if scene.truth or scene.options.source != "simulate":
        return ""
    cause = "comes from another model" if scene.data.truth else "was transformed"
    return (
        f"Your data {cause}, so these parameters have no true values. This study simulates from "
        "the reference fit instead: its “truth” is that fit's estimate, and it cannot show that "
        "fit's bias."
    )


def _cost(design: dict[str, Any], steps: int) -> int:
    if "like" in design:
        substeps = steps * len(design["generator"].variables)
    else:
        steps *= design["thin"]
        given = (design["params"], design["dt"], steps, design["x0"], design.get("scheme", "auto"))
        substeps = max(substeps_needed(design["generator"], *given), steps)
    if substeps > caps.STUDY_SUBSTEPS:
        raise InputError(
            f"Each data set needs {substeps:,} substeps, and the dashboard's limit for a study is "
            f"{caps.STUDY_SUBSTEPS:,}. Lower T or dt, or run the study with the library."
        )
    return substeps


def drawn(scene: Scene, so_far: Callable[[Study], None]) -> Study:
    """The study with as many draws as the settings ask for. Earlier draws are not repeated."""
    design, wanted = _design(scene), scene.options.draws
    design["steps"] = len(scene.data) if "like" in design else scene.options.draw_steps
    key = _key(scene, design)
    parts: list[Study] = session.held("study", key, list)
    light = _cost(design, design["steps"]) < 20_000
    light = light and (scene.model.is_simple or wanted * design["steps"] <= _FEW_VALUES)
    light = light and "likelihood" not in scene.options.rivals
    model = _model(scene)

    def draw_more(report: Progress) -> Study:
        study = parts[0] if parts else None
        while study is None or len(study.estimates) < wanted:
            done = len(study.estimates) if study else 0
            count = min(wanted - done, _DRAWS_PER_REDRAW)

            def report_part(k: int, total: int, done: int = done, count: int = count) -> None:
                report(done + count * k // total, wanted)

            # A few light draws are done before other processes could start.
            executor = Inline() if light and wanted - done <= _FIRST_DRAWS else None
            how: dict[str, Any] = {"executor": executor, "progress": report_part}
            more = monte_carlo(model, **design, **how, replicates=count, first=done)
            study = study.extended(more) if study else more
            parts[:] = [study]
            jobs.publish(study)
        return study.first(wanted)

    return jobs.run("Drawing data sets", (key, wanted), draw_more, draw=so_far)


def converging(scene: Scene, against: str) -> Convergence:
    design = _design(scene)
    _cost(design, _LENGTHS[-1])
    if against == "steps":
        design["steps"] = _LENGTHS
    else:
        dt = design.pop("dt")
        design |= {"dts": [dt * factor for factor in _STEP_FACTORS], "duration": dt * _LENGTHS[-1]}

    key = _key(scene, design)
    task = partial(convergence, _model(scene), **design, replicates=CONVERGENCE_DRAWS)
    run = partial(jobs.run, "Running the study", key, lambda report: task(progress=report))
    return session.held(f"convergence-{against}", key, run)
