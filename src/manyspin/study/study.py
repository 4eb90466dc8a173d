"""A study: one problem and its method, described by a file."""

from __future__ import annotations

import copy
import os
import warnings
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from manyspin import limits
from manyspin.errors import InputError, LimitError, UnusedWarning, located, shown
from manyspin.experiments.source import Posed, Values
from manyspin.expressions.tokens import plain_name, tokenize
from manyspin.physics.model import Model
from manyspin.problem.checking import checked_problem
from manyspin.problem.points import says_steady
from manyspin.problem.problem import Problem
from manyspin.study import sections
from manyspin.study.content import storable
from manyspin.study.experiment import Experiment
from manyspin.study.goals import AMERICAN, read_fit, read_goal
from manyspin.study.grid import read_grid
from manyspin.study.noise import centres, read_noise
from manyspin.study.observables import read_observables
from manyspin.study.pictures import read_pictures
from manyspin.study.scope import Scope, read_atoms
from manyspin.study.states import read_state
from manyspin.study.table import by_name, listed, table
from manyspin.study.text import read_study

_REQUIRED = ("state", "times", "observables")
_PLAIN_KEYS = ("spins", *_REQUIRED, "frequencies", "origin", "hamiltonian", "decoherence", "modes", "pulses")
_TABLES = ("atoms", "parameters", "method", "sweep", "plot", "noise", "spread", "optimise", "fit")


class Study(Experiment):
    """`content` is a study file as nested dicts and lists, such as `result.study`; `source` names it in messages."""

    is_study = True

    def __init__(self, content: Mapping[str, Any], source: str = "") -> None:
        self.source = source
        with self.located():
            for key in {"tolerance", "order", "budget", "seed", "name"}.intersection(
                content if isinstance(content, Mapping) else ()
            ):
                raise InputError(f"{key} is an option of the method. Put it under the heading [method].")
            self._content = storable(table(content, [*_PLAIN_KEYS, *_TABLES], also=AMERICAN))
            _check_layout(self._content)
            self._counting = {"N", *(plain_name(str(count)) for count in _counts(self._content))}
            with located("sweep"):
                self.grid = read_grid(self._content.get("sweep", {}), self._counting)
            self._read_a_point()
            varied = {"sweep": self.grid, "optimise": self.goal.bounds if self.goal else (), "fit": self.varied}
            for heading, names in (varied | {"noise": by_name(self._content.get("noise", {}))}).items():
                with located(heading):
                    for name in set(names).intersection(self._unused):
                        raise InputError(f"nothing in the study uses {name}. Check its spelling.")
                    self.check_free(varied.get(heading, ()))

    def _read_a_point(self) -> None:
        """A parameter that only the sweep defines has its first value here, or another if that one fails."""
        errors = []
        for share in (0, 1, 0.5) if self.grid else (0,):
            self._defaults = {name: values[int(share * (len(values) - 1))] for name, values in self.grid.items()}
            try:
                scope = self._scope({})
                self.own, self._observables = self._read(scope)
                _ = self.own.noise
                with located("plot"):
                    self.pictures = read_pictures(self._content.get("plot", {}), scope, self.own)
                with located("optimise"):
                    self.goal = read_goal(self._content.get("optimise"), scope.real, self.problem)
                with located("fit"):
                    self.varied = read_fit(self._content.get("fit"), self.own)
                self._unused = scope.unused()
                for name in scope.slopes.intersection(self._unused):
                    raise InputError(f"observables: nothing in the study uses {name}, so there is no slope by it")
                return
            except InputError as error:
                errors.append(error)
        raise errors[0]

    def content_at(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """The content without its sweep, at these values. Changing N changes a plain number of spins too."""
        content = {key: entry for key, entry in self._content.items() if key != "sweep"}
        if values or self._defaults:
            with located("parameters"):
                own = by_name(content.get("parameters", {}))
            counts = _counts(content)
            if "N" in {*values, *self._defaults} and counts and not _has_formula(counts):
                if len(counts) > 1 or isinstance(content.get("spins"), Mapping) or "N" in own:
                    raise InputError(
                        f"{'sweep: ' * ('N' in self.grid)}N would change while spins does not. "
                        'Write spins = "N", or { A = "N/2", B = "N/2" }; for atoms, count = "N".'
                    )
                own["N"], atoms = counts[0], read_atoms(content.get("atoms", {}))
                content |= {"atoms": {k: one | {"count": "N"} for k, one in atoms.items()}} if atoms else {"spins": "N"}
            content["parameters"] = self._defaults | own | dict(values)
        return content

    def _scope(self, values: Mapping[str, Any]) -> Scope:
        """A parameter that only its noise or its bounds define lies in their middle."""
        content = self.content_at(values)
        scope = Scope(content)
        with located("noise"):
            scope.define(centres(content.get("noise", {}), scope.real))
        with located("optimise"):
            goal = read_goal(content.get("optimise"), scope.real, None)
        scope.define({name: sum(bounds) / 2 for name, bounds in goal.bounds.items()} if goal else {})
        return scope

    def _read(self, scope: Scope) -> tuple[Posed, dict[str, Any]]:
        with located("method"):
            method, tolerance = sections.read_method(self._content.get("method", {}), scope)
        problem, observables = _problem(self._content, scope, tolerance)
        value, is_count = scope.parameter, self._counting.__contains__
        noise = partial(read_noise, self._content.get("noise", {}), scope.real, value, is_count)
        return Posed(problem, method, value, is_count, noise), observables

    def posed(self, values: Values, offsets: Values | None = None) -> Posed:
        own = by_name(self._content.get("parameters", {}))
        moved = {
            name: f"({own[name]}) + {by!r}" for name, by in (offsets or {}).items() if isinstance(own.get(name), str)
        }
        return self._read(self._scope({**values, **moved}))[0]

    def at(self, values: Values) -> Study:
        return Study(self.content_at(values))

    def with_tables(self, **tables: Mapping[str, Any]) -> Study:
        return Study(self.content | tables, self.source)

    def __reduce__(self) -> tuple[Any, ...]:
        return Study, (self._content, self.source)

    @property
    def content(self) -> dict[str, Any]:
        return copy.deepcopy(self._content)

    @property
    def observables(self) -> dict[str, Any]:
        return dict(self._observables)

    def warn_of_unused(self) -> None:
        super().warn_of_unused()
        if self._unused:
            message = f"Nothing uses the parameter {', '.join(self._unused)}. Remove it, or check its spelling."
            warnings.warn(UnusedWarning(message), stacklevel=3)

    def __repr__(self) -> str:
        return f"Study({self.source or '...'}: {', '.join(self.observables)} by {self.method.name})"


def load_study(path: str | os.PathLike[str]) -> Study:
    """Read and check a study file."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"expected the path of a study file, got {shown(path)}. Study(content) takes a dict.")
    with located(os.fspath(path)):
        content = read_study(Path(path))
    return Study(content, os.fspath(path))


def _counts(content: Mapping[str, Any]) -> list[Any]:
    """Of all ensembles, as they are written."""
    spins = content.get("spins", {})
    with located("atoms"):
        atoms = [entries["count"] for entries in read_atoms(content.get("atoms", {})).values()]
    return [*(spins.values() if isinstance(spins, Mapping) else [spins]), *atoms]


def _has_formula(counts: list[Any]) -> bool:
    """Whether any depends on a name."""
    sources = [source for source in counts if isinstance(source, str)]
    with located("spins"):
        return any(token.kind == "name" for source in sources for token in tokenize(source))


def _check_layout(content: Mapping[str, Any]) -> None:
    for heading, section in content.items():
        for key in map(str, section if isinstance(section, Mapping) else ()):
            if key.lower() in _PLAIN_KEYS and key.lower() not in content:
                raise InputError(
                    f"{key} stands below [{heading}], so it belongs to that table. Move it above the first [heading]."
                )
    for key in _REQUIRED if content.get("modes") or content.get("atoms") else ("spins", *_REQUIRED):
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
    return checked_problem(model, state, points, observables, tolerance, origin), observables


def _entries(content: Mapping[str, Any], key: str, read: Callable[[Any, Scope], Any], scope: Scope) -> list[Any]:
    given, entries = listed(content.get(key, [])), []
    if len(given) > limits.ENTRIES:
        raise LimitError(f"{key}: there can be at most {limits.ENTRIES:,} entries, got {len(given):,}")
    for number, entry in enumerate(given, start=1):
        with located(f"{key}, entry {number}"):
            entries.append(read(entry, scope))
    return entries
