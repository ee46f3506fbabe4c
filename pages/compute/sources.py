"""Where the data comes from. A visitor's own file never leaves that visitor's state."""

import gc
import hashlib
import io
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import partial
from typing import Any

import streamlit as st

from koopcore.data.dataset import Dataset
from koopcore.data.preparation import prepare
from koopcore.data.remarks import Remarks
from koopcore.data.variables import MAX_INPUTS
from koopcore.dynamics.simulation import simulate, substeps_needed
from koopcore.errors import InputError
from koopcore.examples import example_path
from koopcore.export.script import Recipe
from koopcore.io import LIMITS, Reading, Table, interpret, load_table
from koopcore.io.columns.inputs import column_or_constant, namesakes, unused_columns
from koopcore.io.columns.variables import match_columns
from koopcore.memo import Memo
from koopcore.models.catalogue import CATALOGUE
from koopcore.models.model import Model
from koopcore.notation import listing
from koopcore.parallel import in_pool
from pages.compute import input_table, jobs, room
from pages.state import caps, meaning, models, session
from pages.state.budget import NoRoom
from pages.state.inputs import COLUMN, names_for
from pages.state.options import (
    BASIS,
    BY_HAND,
    LOADING,
    PREPARING,
    READING,
    SCENARIO_SETTINGS,
    Options,
    reset,
)

_PER_SOURCE = (
    *LOADING,
    *READING,
    *PREPARING,
    "confirmed",
    "digest",
    "hidden",
    "delays",
    *BY_HAND,
    *SCENARIO_SETTINGS,
)
_PRIVATE = ("upload", "paste")
_SUBSTEPS_PER_SECOND = 2_000_000
_SHARED = Memo(caps.SHARED_VALUES, lambda data: max(len(data), caps.LEAST_WEIGHT))


class NoColumn(InputError):
    """Nothing is wrong, but an input has yet to be given its column."""


@dataclass(frozen=True)
class File:
    """`kind` is "upload" or "paste"."""

    kind: str
    name: str
    content: bytes
    digest: str

    @classmethod
    def of(cls, kind: str, name: str, content: bytes) -> "File":
        return cls(kind, name, content, hashlib.sha256(content).hexdigest()[:16])

    def source(self) -> Any:
        return io.StringIO(self.content.decode()) if self.kind == "paste" else self.content


def file_of(kind: str) -> File | None:
    return st.session_state.get("files", {}).get(kind)


def wanted() -> str:
    """The source that the sidebar offers. It is in use only once it has something to give."""
    return st.session_state.get("wanted_source", session.options().source)


def want(kind: str) -> None:
    st.session_state["wanted_source"] = kind
    st.session_state.pop("rejected", None)
    if kind in ("simulate", "example") or file_of(kind):
        _use(kind)


def _use(kind: str) -> None:
    """Each source remembers how it was read and prepared, its basis and its values by hand."""
    options, put_aside = session.options(), st.session_state.setdefault("put_aside", {})
    put_aside[options.source] = _settings_of_source(options)
    _start_afresh()
    options.auto_basis = kind != "simulate"
    session.change(source=kind, **put_aside.get(kind, {}))
    if (file := file_of(kind)) and not options.digest:
        options.digest = file.digest
    if options.auto_basis:
        session.ask_for_basis()


def _settings_of_source(options: Options) -> dict[str, Any]:
    return {name: getattr(options, name) for name in (*_own_to_source(options), *BASIS)}


def _own_to_source(options: Options) -> tuple[str, ...]:
    """A typed model's angles are its own. A built-in model has them only because of the data."""
    return _PER_SOURCE + ("wraps",) * (options.model in CATALOGUE)


def _start_afresh() -> None:
    options = session.options()
    reset(options, *_own_to_source(options))
    st.session_state.pop("applied", None)


def choose_example(name: str) -> None:
    _start_afresh()
    session.change(example=name)
    session.ask_for_basis()


def offer(file: File) -> None:
    """Take a file if it can be read. If not, the data in use stays, and the reason is kept."""
    st.session_state.pop("rejected", None)
    options = session.options()
    try:
        room.reserve_file(file.content)
        if options.digest == file.digest:  # The settings already say how to read it.
            _load(file, options)
        else:
            _read(file, Options())
    except NoRoom as error:
        session.notify(f"{file.name[:60]} was not read, so the data is unchanged. {error}")
        return
    except InputError as error:
        st.session_state["rejected"] = (file, str(error))
        return
    _replaced().pop(file.kind, None)
    _accept(file)


def insist(file: File) -> None:
    """Take a file that was refused. It may never be read, so the one that it replaces is kept."""
    if earlier := file_of(file.kind):
        _use(file.kind)
        _replaced().setdefault(file.kind, (earlier, _settings_of_source(session.options())))
    _accept(file)


def replaced(kind: str) -> File | None:
    """The file that `insist` kept."""
    return _replaced()[kind][0] if kind in _replaced() else None


def take_back(kind: str) -> None:
    file, settings = _replaced().pop(kind)
    _accept(file)
    session.change(**settings)
    if settings["auto_basis"]:
        session.ask_for_basis()


def _replaced() -> dict[str, tuple[File, dict[str, Any]]]:
    return st.session_state.setdefault("replaced", {})


def _accept(file: File) -> None:
    st.session_state.pop("rejected", None)
    st.session_state.setdefault("files", {})[file.kind] = file
    options = session.options()
    _use(file.kind)
    if options.digest != file.digest:
        _start_afresh()
        options.digest = file.digest
        session.ask_for_basis()


def _origin(options: Options) -> File | str:
    if options.source == "example":
        return options.example
    file = file_of(options.source)
    if file is None or file.digest != options.digest:
        verb = "Upload" if options.source == "upload" else "Paste"
        raise InputError(
            "These settings were made with data that a link or a saved result does not carry. "
            f"{verb} it in the sidebar, or choose another source."
        )
    return file


def _identity(origin: File | str) -> str:
    return origin if isinstance(origin, str) else origin.digest


def _load(origin: File | str, options: Options) -> Table:
    arguments = meaning.loading_arguments(options)

    def load() -> Table:
        if isinstance(origin, str):
            return load_table(example_path(origin), limits=LIMITS, **arguments)
        limits = room.reserve_file(origin.content, owed=origin is file_of(origin.kind))
        return load_table(origin.source(), limits=limits, **arguments)

    return session.held("table", (_identity(origin), repr(arguments)), load)


def _read(origin: File | str, options: Options) -> Reading:
    arguments = _reading_arguments(origin, options)
    key = (_identity(origin), repr((meaning.loading_arguments(options), arguments)))
    return session.held("reading", key, lambda: interpret(_load(origin, options), **arguments))


def _reading_arguments(origin: File | str, options: Options) -> dict[str, Any]:
    """With a system, its variables or its readings take the place of the value column."""
    arguments, variables = meaning.reading_arguments(options), models.readable_of(options)
    if inputs := _input_columns(origin, options):
        arguments["inputs"] = inputs
    if len(variables) == 1:
        if models.readings_of(options) and not options.column:
            arguments["column"] = namesakes(_load(origin, options), variables).get(variables[0])
        return arguments
    seen = _seen(variables, options)
    if seen == variables[:1] and seen[0] not in options.columns and options.column:
        return arguments
    chosen = dict(zip(seen, options.column[:1], strict=False))
    chosen = {
        k: v for k, v in chosen.items() if v not in options.columns.values()
    } | options.columns
    asked = (seen, chosen, arguments["time"], arguments["path_id"])
    key = (_identity(origin), repr((meaning.loading_arguments(options), asked, inputs)))

    def match() -> dict[str, str]:
        loaded = _load(origin, options)
        driving = [column for column in loaded.fields if column.name in inputs.values()]
        return match_columns(loaded, *asked, driving)

    matched = session.held("matched", key, match)
    return arguments | ({"column": None, "variables": matched} if matched else {})


def _input_columns(origin: File | str, options: Options) -> dict[str, Any]:
    """The column or the constant of each of the model's inputs, as far as they are known."""
    if not (names := models.inputs_of(options)):
        return {}
    loaded, chosen = _load(origin, options), options.input_columns
    known = namesakes(loaded, names) | {k: column_or_constant(loaded, v) for k, v in chosen.items()}
    return {name: known[name] for name in names if name in known}


def input_namesakes(options: Options) -> dict[str, str]:
    return namesakes(table(options), models.inputs_of(options))


def inputs_lacking(options: Options) -> list[str]:
    known = _input_columns(_origin(options), options)
    return [name for name in models.inputs_of(options) if name not in known]


def reading_arguments(options: Options) -> dict[str, Any]:
    return _reading_arguments(_origin(options), options)


def other_columns(options: Options) -> dict[str, str]:
    """The columns of numbers that have no role, by the name that each would have as an input."""
    loaded, arguments = table(options), reading_arguments(options)
    unused = session.held("unused", key_of(options)[0], lambda: unused_columns(loaded, arguments))
    varying = [name for name in unused if not loaded.require(name, "input").is_constant]
    room_for = MAX_INPUTS - len(models.inputs_of(options))
    return names_for(varying[:room_for], models.model_of(options))


def with_other_columns(options: Options, others: dict[str, str]) -> Callable[[], Dataset]:
    """Makes the data in use, with these as further inputs. It may be called outside the page."""
    loaded, used, arguments = table(options), reading(options), reading_arguments(options)
    room.reserve_values(len(loaded) * len(others))
    # With those columns taken, a guess could fall otherwise.
    arguments |= {"time": used.time or False, "path_id": used.path_id or False}
    arguments |= {} if "variables" in arguments else {"column": used.columns}
    arguments["inputs"] = arguments.get("inputs", {}) | others
    preparation = meaning.preparation_arguments(options)
    return lambda: prepare(interpret(loaded, **arguments).data, **preparation)


def _seen(variables: tuple[str, ...], options: Options) -> tuple[str, ...]:
    if not (seen := tuple(name for name in variables if name not in options.hidden)):
        raise InputError("Every variable is hidden. On the Data page, show at least one.")
    return seen


def table(options: Options) -> Table:
    return _load(_origin(options), options)


def reading(options: Options) -> Reading:
    return _read(_origin(options), options)


def recipe(options: Options) -> Recipe:
    preparation = meaning.preparation_arguments(options)
    if options.source == "simulate":
        model, arguments = models.generator_of(options), meaning.simulation_arguments(options)
        for name, column in _driving_columns(options).items():
            if not column:
                raise InputError(
                    f"The input {name} needs a column. On Data, upload a table for it."
                )
            arguments["inputs"][name] = input_table.values(column)
        names = model.readable
        seen = _seen(names, options) if len(names) > 1 else names
        return Recipe("simulate", model, arguments, preparation, seen * (seen != names))
    origin = _origin(options)
    arguments = meaning.loading_arguments(options) | _reading_arguments(origin, options)
    if isinstance(origin, File):
        origin = origin.name if origin.kind == "upload" else origin.content.decode()
    return Recipe(options.source, origin, arguments, preparation)


def _driving_columns(options: Options) -> dict[str, str]:
    """The inputs of a simulation that follow a column of the visitor's own."""
    inputs = models.generator_of(options).inputs
    drives = ((name, text) for name, text in options.drives.items() if name in inputs)
    return {name: text.removeprefix(COLUMN) for name, text in drives if text.startswith(COLUMN)}


def is_private(options: Options) -> bool:
    if options.source == "simulate":
        return bool(_driving_columns(options))
    return options.source in _PRIVATE


def require_inputs(options: Options) -> None:
    if options.source != "simulate" and (lacking := inputs_lacking(options)):
        raise NoColumn(f"The model needs a column, or a number, for {listing(lacking)}.")


def key_of(options: Options) -> tuple[Hashable, str]:
    """What tells data apart, raw and then prepared: settings and a digest, never a sample."""
    made = recipe(options)
    origin = options.digest if options.source in _PRIVATE else made.origin
    return (origin, repr(made.arguments)), repr((made.seen, made.preparation))


def data(options: Options) -> Dataset:
    made, key, private = recipe(options), key_of(options), is_private(options)

    def raw() -> Dataset:
        if isinstance(made.origin, Model):
            return simulated(made.origin, dict(made.arguments))
        with st.spinner("Reading the data…"):
            return reading(options).data

    def prepared() -> Dataset:
        session.release("confirmed")  # It holds the old values.
        whole = raw() if private else _SHARED.get(key[0], raw)
        room.reserve_values(whole.values.size, owed=True)
        ready = prepare(whole.only(*made.seen) if made.seen else whole, **made.preparation)
        # A data set and its fits refer to each other, and Python rarely looks for such cycles.
        if len(ready) > caps.LEAST_WEIGHT:
            gc.collect()
        return ready

    ready = session.held("data", key, prepared)
    doubts = [each for each in ready.doubts if meaning.digest_of(each) not in options.confirmed]
    return session.held("confirmed", (ready, *doubts), lambda: _doubting(ready, doubts))


def _doubting(data: Dataset, doubts: list[str]) -> Dataset:
    """The same values and notes, with only these doubts."""
    if doubts == data.doubts:
        return data
    remarks = Remarks(data.notes, doubts)
    return Dataset.from_timeline(data.timeline(), remarks, truth=data.truth, columns=data.columns)


def simulated(model: Model, arguments: dict[str, Any]) -> Dataset:
    values = arguments["steps"] * arguments["paths"] * len(model.variables)
    if values > caps.SIMULATED_VALUES:
        raise InputError(
            f"That is {values:,} values, and the dashboard simulates {caps.SIMULATED_VALUES:,} "
            "at most. Lower T or the number of paths."
        )
    design = {name: arguments[name] for name in ("params", "dt", "steps", "x0", "scheme")}
    design["inputs"] = arguments.get("inputs")
    substeps = arguments["paths"] * substeps_needed(model, **design)
    if substeps > caps.SUBSTEPS:
        raise InputError(
            f"An accurate simulation needs {substeps:,} substeps, and the dashboard's limit is "
            f"{caps.SUBSTEPS:,}. Lower T, dt or the number of paths."
        )
    room.reserve_values(values)
    task, seconds = partial(simulate, model, **arguments), substeps / _SUBSTEPS_PER_SECOND
    if seconds < 0.3:
        return task()
    return jobs.run("Simulating", (model, repr(arguments)), lambda _: in_pool(task), seconds + 1)
