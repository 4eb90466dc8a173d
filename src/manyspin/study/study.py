"""A study: one problem and its method, described by a file."""

from __future__ import annotations

import copy
import os
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from itertools import product
from pathlib import Path
from typing import Any

from manyspin import limits
from manyspin.algebra.states import State
from manyspin.arrays import Floats
from manyspin.errors import InputError, LimitError, UnusedWarning, located, shown
from manyspin.expressions.tokens import plain_name, tokenize
from manyspin.physics.model import Model
from manyspin.problem.points import says_steady
from manyspin.problem.problem import Problem
from manyspin.result import Result, warned
from manyspin.solving import run
from manyspin.study import sections
from manyspin.study.content import storable
from manyspin.study.grid import read_grid
from manyspin.study.observables import read_observables
from manyspin.study.pictures import read_pictures
from manyspin.study.scope import Scope, by_name
from manyspin.study.states import read_state
from manyspin.study.table import listed, table
from manyspin.study.text import read_study

_REQUIRED = ("state", "times", "observables")
_PLAIN_KEYS = ("spins", *_REQUIRED, "frequencies", "origin", "hamiltonian", "decoherence", "modes", "pulses")
_TABLES = ("parameters", "method", "sweep", "plot")


class Study:
    """`content` is a study file as nested dicts and lists, such as `result.study`; `source` names it in messages."""

    def __init__(self, content: Mapping[str, Any], source: str = "") -> None:
        self.source = source
        with self._located():
            for key in {"tolerance", "order", "budget", "seed", "name"}.intersection(
                content if isinstance(content, Mapping) else ()
            ):
                raise InputError(f"{key} is an option of the method. Put it under the heading [method].")
            self._content = storable(table(content, [*_PLAIN_KEYS, *_TABLES]))
            _check_layout(self._content)
            counts = self._content.get("spins", {})
            counting = {
                "N",
                *(plain_name(str(count)) for count in (counts.values() if isinstance(counts, Mapping) else [counts])),
            }
            with located("sweep"):
                self.grid = read_grid(self._content.get("sweep", {}), counting)
                """The values that `sweep` runs over, by parameter."""
            self._read_a_point()
            for name in [name for name in self.grid if name in self._unused]:
                raise InputError(f"sweep: nothing in the study uses {name}. Check its spelling.")

    def _read_a_point(self) -> None:
        """A parameter that only the sweep defines has its first value here, or another if that one fails."""
        errors = []
        for share in (0, 1, 0.5) if self.grid else (0,):
            content = self._at({name: v[int(share * (len(v) - 1))] for name, v in self.grid.items()}, override=False)
            try:
                scope = Scope(content.get("spins", {}), content.get("parameters", {}), content.get("modes", []))
                with located("method"):
                    self.method, tolerance = sections.read_method(content.get("method", {}), scope)
                self.problem, self._observables = _problem(content, scope, tolerance)
                with located("plot"):
                    self.pictures = read_pictures(content.get("plot", {}), scope, self.problem)
                self._unused = scope.unused()
                return
            except InputError as error:
                errors.append(error)
        raise errors[0]

    def _at(self, values: Mapping[str, float], override: bool) -> dict[str, Any]:
        """The content without its sweep, at these values. Sweeping N changes a plain number of spins too."""
        content = {key: entry for key, entry in self._content.items() if key != "sweep"}
        if values:
            with located("parameters"):
                own = by_name(content.get("parameters", {}))
            if "N" in values and "spins" in content and not _has_formula(content["spins"]):
                if isinstance(content["spins"], Mapping) or "N" in own:
                    raise InputError(
                        'sweep: N would change while spins does not. Write spins = "N", or { A = "N/2", B = "N/2" }.'
                    )
                own["N"], content["spins"] = content["spins"], "N"
            content["parameters"] = own | dict(values) if override else dict(values) | own
        return content

    def points(self) -> list[dict[str, Any]]:
        """The content at each point of the grid, with the last parameter fastest."""
        return [
            self._at(dict(zip(self.grid, values, strict=True)), override=True)
            for values in product(*self.grid.values())
        ]

    @contextmanager
    def _located(self) -> Iterator[None]:
        with located(self.source) if self.source else nullcontext():
            try:
                yield
            except RecursionError:
                raise LimitError("the definitions are nested too deeply") from None

    @property
    def content(self) -> dict[str, Any]:
        return copy.deepcopy(self._content)

    @property
    def model(self) -> Model:
        return self.problem.model

    @property
    def state(self) -> State:
        return self.problem.state

    @property
    def times(self) -> Floats:
        return self.problem.given_times.copy()

    @property
    def observables(self) -> dict[str, Any]:
        return dict(self._observables)

    @property
    def tolerance(self) -> float:
        return self.problem.tolerance

    def run(self, *, progress: bool | None = None, client: Any = None) -> Result:
        """Solve the study, as `solve` would."""
        self.warn_of_unused()
        if self.grid:
            warnings.warn(UnusedWarning("This solves one point only; [sweep] is for `manyspin sweep`."), stacklevel=2)
        return warned(self.solved(progress, client))

    def warn_of_unused(self) -> None:
        for pulse in [pulse for pulse in self.model.pulses if pulse.time > self.problem.times[-1] * (1 + 1e-12)][:1]:
            warnings.warn(UnusedWarning(f"The pulse at t = {pulse.time:g} comes after the last time."), stacklevel=3)
        if self._unused:
            message = f"Nothing uses the parameter {', '.join(self._unused)}. Remove it, or check its spelling."
            warnings.warn(UnusedWarning(message), stacklevel=3)

    def solved(self, progress: bool | None, client: Any) -> Result:
        """Without any warning."""
        with self._located():
            result = run(self.problem, self.method, progress, client, for_study=True)
        result.study = self.content
        return result

    def __repr__(self) -> str:
        return f"Study({self.source or '...'}: {', '.join(self.observables)} by {self.method.name})"


def load_study(path: str | os.PathLike[str]) -> Study:
    """Read and check a study file."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"expected the path of a study file, got {shown(path)}. Study(content) takes a dict.")
    with located(os.fspath(path)):
        content = read_study(Path(path))
    return Study(content, os.fspath(path))


def _has_formula(spins: Any) -> bool:
    """Whether the number of spins depends on any name."""
    sources = [
        source for source in (spins.values() if isinstance(spins, Mapping) else [spins]) if isinstance(source, str)
    ]
    with located("spins"):
        return any(token.kind == "name" for source in sources for token in tokenize(source))


def _check_layout(content: Mapping[str, Any]) -> None:
    for heading, section in content.items():
        for key in map(str, section if isinstance(section, Mapping) else ()):
            if key.lower() in _PLAIN_KEYS and key.lower() not in content:
                raise InputError(
                    f"{key} stands below [{heading}], so it belongs to that table. Move it above the first [heading]."
                )
    for key in _REQUIRED if content.get("modes") else ("spins", *_REQUIRED):
        if key not in content and not (key == "times" and "frequencies" in content):
            raise InputError(f"the key {key!r} is missing. `manyspin example tat` prints a complete study.")
    if "frequencies" in content and "times" in content and not says_steady(content["times"]):
        raise InputError("frequencies stand in place of the times. Keep one of the two.")
    if "hamiltonian" not in content and "decoherence" not in content:
        raise InputError("the key 'hamiltonian' is missing. Write hamiltonian = 0 if there is none.")


def _problem(content: Mapping[str, Any], scope: Scope, tolerance: float) -> tuple[Problem, dict[str, Any]]:
    with located("hamiltonian"):
        hamiltonian = sections.read_hamiltonian(content.get("hamiltonian", 0), scope)
    channels = _entries(content, "decoherence", sections.read_channel, scope)
    pulses = _entries(content, "pulses", sections.read_pulse, scope)
    with located("state"):
        state = read_state(content["state"], scope, hamiltonian)
    key = "frequencies" if "frequencies" in content else "times"
    with located(key):
        points = (sections.read_times if key == "times" else sections.read_frequencies)(content[key], scope)
    with located("origin"):
        origin = sections.read_origin(content.get("origin", 0), scope)
    with located("observables"):
        observables = read_observables(content["observables"], scope)
    model = Model(hamiltonian, channels, pulses=pulses)
    return Problem.checked(model, state, points, observables, tolerance, origin), observables


def _entries(content: Mapping[str, Any], key: str, read: Callable[[Any, Scope], Any], scope: Scope) -> list[Any]:
    given, entries = listed(content.get(key, [])), []
    if len(given) > limits.ENTRIES:
        raise LimitError(f"{key}: there can be at most {limits.ENTRIES:,} entries, got {len(given):,}")
    for number, entry in enumerate(given, start=1):
        with located(f"{key}, entry {number}"):
            entries.append(read(entry, scope))
    return entries
