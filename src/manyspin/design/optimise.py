"""The best value of an observable, over time and over bounded parameters."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from manyspin.arrays import Floats
from manyspin.compute.progress import Progress
from manyspin.compute.workers import Crew, workers_for
from manyspin.design.looks import Look, Looker
from manyspin.design.outcomes import Optimum, apart_from
from manyspin.errors import InputError, LimitError, TrustWarning
from manyspin.study.experiment import Experiment
from manyspin.study.function import as_experiment
from manyspin.study.goals import Goal

_WIDE = 30  # positive bounds further apart than this factor are searched in the logarithm
_SURVEY = 16, 16, 32, 64  # points, for one parameter, two, three and more
_EARLY = np.geomspace(1e-4, 0.03, 6)  # shares of the time, since squeezing may be over before the study's second point
_LEAST_TIMES, _MOST_TIMES = 17, 65
_FIRST_RADIUS, _ROUGH_RADIUS, _LAST_RADIUS = 0.08, 0.02, 3e-4  # of the local search, in shares of the ranges
_EVALUATIONS = 60  # at most, for each coordinate of a local search
_FIRST_PROBE, _RISES = 0.01, (5, 30, 300)  # a probe should worsen the value by about so many tolerances
_SHALLOW, _INVOLVED = 2e-3, 0.2  # the curvature of a valley beside that across it; a coordinate's share in that
_WORTH_GAINING = 0.1  # of the tolerance
_WIDEST = 0.5  # of a range: no probe goes further, and a parameter that can move so far is not fixed
_PROBINGS, _POLISHINGS = 5, 4


@dataclass(frozen=True)
class _Range:
    name: str
    low: float
    high: float
    is_whole: bool = False

    @property
    def _is_wide(self) -> bool:
        return self.high > _WIDE * self.low > 0

    def value(self, share: float) -> float:
        value = (
            self.low * (self.high / self.low) ** share if self._is_wide else self.low + (self.high - self.low) * share
        )
        value = self.high if share == 1 else value
        return float(np.clip(round(value), math.ceil(self.low), math.floor(self.high))) if self.is_whole else value

    def share(self, value: float) -> float:
        if self._is_wide:
            return math.log(max(value, 1e-300) / self.low) / math.log(self.high / self.low)
        return (value - self.low) / (self.high - self.low)


class _Sample(NamedTuple):
    shares: Floats  # of the parameters' ranges
    moment: float  # the share of the time
    time: float
    value: float  # NaN if it is withheld
    error: float


class _NotPositive(Exception):
    """A minimum that was sought in the logarithm lies at or below zero."""


class _Search:
    def __init__(self, goal: Goal, looker: Looker) -> None:
        self._goal, self._looker, self._experiment = goal, looker, looker.experiment
        self._ranges = [_Range(name, *ends, self._experiment.own.is_count(name)) for name, ends in goal.bounds.items()]
        self._has_span = bool(np.ptp(self._experiment.times) > 0) if len(self._experiment.times) > 1 else False
        self._clock = _Range("time", 0, 1)
        self.samples: list[_Sample] = []
        self._known: dict[tuple[float, ...], float] = {}
        self._trading: list[int] = []  # the coordinates along which a valley runs
        self._surveyed = np.zeros(0)  # the trusted values, the best first
        self._reason, self._scale, self._worst = "", 0.0, 0.0

    def _values(self, shares: Floats) -> dict[str, float]:
        return {one.name: one.value(share) for one, share in zip(self._ranges, shares.tolist(), strict=False)}

    def _sampled(self, places: Sequence[Floats], moments: Sequence[Floats]) -> list[_Sample]:
        """The best trusted moment at each place."""
        name, tolerance, samples = self._goal.observable, self._experiment.tolerance, {}
        looks = [
            Look(self._experiment, self._values(place), [name], own, tolerance, True)
            for place, own in zip(places, moments, strict=True)
        ]
        for key, sight in self._looker.each(looks):
            best = int(np.argmin(np.nan_to_num(self._goal.sign * sight.values[name], nan=np.inf)))
            numbers = moments[key][best], sight.points[best], sight.values[name][best], sight.errors[name][best]
            samples[key] = _Sample(places[key][: len(self._ranges)], *map(float, numbers))
            self.samples.append(samples[key])
            self._reason = self._reason or sight.reason
        return [samples[key] for key in range(len(looks))]

    def _order(self, sample: _Sample) -> tuple[float, ...]:
        return np.nan_to_num(self._goal.sign * sample.value, nan=np.inf), *sample.shares, sample.moment

    @property
    def best(self) -> _Sample:
        return min(self.samples, key=self._order)

    def _cost(self, value: float) -> float:
        """In the logarithm if the survey found only positive values. Either way a tolerance is a difference."""
        return self._goal.sign * (value / self._scale if self._scale else float(np.log(np.maximum(value, 1e-300))))

    def _costs(self, places: Sequence[Floats]) -> Floats:
        """NaN where withheld. The time is the last coordinate."""
        keys = [tuple(np.clip(place, 0, 1).tolist()) for place in places]
        new = [key for key in dict.fromkeys(keys) if key not in self._known]
        moments = [np.array([self._clock.value(key[-1]) if self._has_span else 0.0]) for key in new]
        for key, sample in zip(new, self._sampled(list(map(np.array, new)), moments), strict=True):
            if not self._scale and sample.value <= 0 < self._goal.sign:
                raise _NotPositive
            self._known[key] = self._cost(sample.value)
        return np.array([self._known[key] for key in keys])

    def _place(self, sample: _Sample) -> Floats:
        return np.clip(np.append(sample.shares, [self._clock.share(sample.moment)] * self._has_span), 0, 1)

    def _rescale(self, scale: float) -> None:
        self._scale, self._known = scale, {}
        self._worst = 2 * self._cost(self._surveyed[-1]) - self._cost(self._surveyed[0]) + 1

    def run(self) -> Optimum:
        starts = self._survey()
        try:
            return self._from(starts)
        except _NotPositive:
            self._rescale(max(-self.best.value, self._surveyed[0]))
            return self._from([self.best, *starts[1:]])

    def _from(self, starts: list[_Sample]) -> Optimum:
        for start in starts * (len(starts) > 1):
            self._descend(start, _FIRST_RADIUS, _ROUGH_RADIUS)
        self._descend(self.best, _ROUGH_RADIUS if len(starts) > 1 else _FIRST_RADIUS, _LAST_RADIUS)
        return self.optimum(*self._examine())

    def _survey(self) -> list[_Sample]:
        """The best sample, and the best of those that lie in another valley, if any."""
        from scipy.stats import qmc

        count, moments, times = len(self._ranges), np.zeros(1), self._experiment.times
        if self._has_span:
            moments = np.union1d(_EARLY, np.linspace(0, 1, np.clip(len(times), _LEAST_TIMES, _MOST_TIMES)))
        self._looker.progress.stage("survey")
        own = np.clip([one.share(self._experiment.own.value(one.name)) for one in self._ranges], 0, 1)
        samples = self._sampled([own], [moments])
        if count:
            places = list(qmc.Sobol(count, seed=0).random(_SURVEY[min(count, len(_SURVEY)) - 1]))
            samples += self._sampled(places, [moments] * len(places))
        if len(times) > _MOST_TIMES:  # the study's own grid may resolve fringes
            samples += self._sampled([self.best.shares], [np.unique((times - times.min()) / np.ptp(times))])
        trusted = sorted((one for one in samples if math.isfinite(one.value)), key=self._order)
        if not trusted:
            raise LimitError(f"{self._goal.observable} is not trusted at any of {len(samples)} points. {self._reason}")
        self._surveyed = values = np.array([one.value for one in trusted])
        self._rescale(0.0 if values.min() > 0 else float(abs(values[0]) or np.abs(values).max() or 1))
        if 0 < trusted[0].moment < 1 / _WIDE:
            self._clock = _Range("time", trusted[0].moment / _WIDE, 1)

        def is_valley(sample: _Sample) -> bool:
            nearest = sorted(trusted, key=lambda one: float(np.linalg.norm(one.shares - sample.shares)))[
                : 2 * count + 2
            ]
            return min(nearest, key=self._order) is sample

        return [one for one in trusted if is_valley(one)][:2]

    def _descend(self, start: _Sample, first: float, last: float) -> None:
        from scipy.optimize import minimize

        place = self._place(start)
        self._looker.progress.stage(f"search from {self._goal.observable} = {start.value:.6g}")
        if len(place):
            options = {"initial_tr_radius": first, "final_tr_radius": last, "maxfev": _EVALUATIONS * len(place)}
            minimize(
                lambda x: np.nan_to_num(self._costs([x])[0], nan=self._worst),
                place,
                method="COBYQA",
                bounds=[(0, 1)] * len(place),
                options=options,
            )

    def _examine(self) -> tuple[Floats, float, dict[int, str]]:
        """About the best point: how far each coordinate can move, what may be left to gain, and the edges."""
        self._looker.progress.stage("errors")
        steps = np.full(len(self._place(self.best)), _FIRST_PROBE)
        for _ in range(_POLISHINGS):
            place = self._place(self.best)
            (centre,), (rises, edges) = self._costs([place]), self._probed(place, steps)
            widths, gain, move = self._quadratic(place, steps, rises, edges)
            if gain > _WORTH_GAINING * self._experiment.tolerance:
                self._costs([place + move])
            if self._cost(self.best.value) > centre - _WORTH_GAINING * self._experiment.tolerance:
                break
        return widths, gain, edges

    def _probed(self, place: Floats, steps: Floats) -> tuple[Floats, dict[int, str]]:
        """[axis, side]: how much the cost rises a step away. It adapts the `steps`."""
        low, aim, high = np.multiply(_RISES, self._experiment.tolerance)
        for round in range(_PROBINGS):
            probes = [place + side * step for step in np.diag(steps) for side in (-1, 1)]
            rises = (self._costs(probes) - self._costs([place])).reshape(-1, 2)
            largest = np.fmax(*np.abs(rises).T)
            is_off = (largest > high) | ((largest < low) & (steps < _WIDEST)) & np.isfinite(rises).all(axis=1)
            is_off |= np.isnan(rises).any(axis=1) & (steps > 10 * _LAST_RADIUS) & ~(largest < low)
            if not is_off.any() or round == _PROBINGS - 1:
                break
            changes = np.where(np.isnan(rises).any(axis=1), 0.2, np.clip(np.sqrt(aim / (largest + 1e-300)), 0.1, 5))
            steps[is_off] = np.minimum(steps * changes, _WIDEST)[is_off]
        edges = {}
        for axis, (share, step, (down, up)) in enumerate(zip(place, steps, rises, strict=True)):
            if math.isnan(down + up):
                edges[axis] = "trust"
            elif share < step and down <= 0 < up:
                edges[axis] = "lower"
            elif share > 1 - step and up <= 0 < down:
                edges[axis] = "upper"
        return rises, edges

    def _quadratic(
        self, place: Floats, steps: Floats, rises: Floats, edges: Mapping[int, str]
    ) -> tuple[Floats, float, Floats]:
        tolerance, move = self._experiment.tolerance, np.zeros(len(place))
        widths = np.fmin(steps * tolerance / np.fmax(*rises.T).clip(1e-300), 1.0)  # at an edge it rises in a line
        free = [
            axis for axis in range(len(place)) if axis not in edges and steps[axis] <= min(place[axis], 1 - place[axis])
        ]
        near = [axis for axis in range(len(place)) if axis not in edges and axis not in free]
        widths[near] = np.fmin(np.sqrt(widths[near] * steps[near]), 1.0)
        slopes, hessian = np.diff(rises[free])[:, 0] / 2, np.diag(rises[free].sum(axis=1))
        pairs, units = list(combinations(range(len(free)), 2)), np.diag(steps)[free]
        corners = self._costs(
            [place + side * (units[a] + units[b]) for a, b in pairs for side in (-1, 1)]
        ) - self._costs([place])
        for (a, b), both in zip(pairs, corners.reshape(-1, 2).sum(axis=1), strict=True):
            hessian[a, b] = hessian[b, a] = np.nan_to_num(both - hessian[a, a] - hessian[b, b]) / 2
        curvatures, axes = np.linalg.eigh(hessian)
        is_shallow = curvatures < _SHALLOW * curvatures.max(initial=0)
        self._trading = np.array(free, dtype=int)[np.linalg.norm(axes[:, is_shallow], axis=1) > _INVOLVED].tolist()
        inverse = (axes / np.maximum(curvatures, 1e-9 * tolerance)) @ axes.T
        widths[free] = np.minimum(np.sqrt(2 * tolerance * inverse.diagonal()) * steps[free], 1.0)
        newton = -((axes / np.maximum(curvatures, tolerance)) @ axes.T) @ slopes
        move[free] = newton * steps[free]
        return widths, float(-slopes @ newton), move  # twice what a parabola would give

    def optimum(self, widths: Floats | None, gain: float, edges: Mapping[int, str]) -> Optimum:
        """Without `widths` it was interrupted."""
        best, ranges = self.best, [*self._ranges, *[self._clock] * self._has_span]
        place, errors, notes = self._place(best), {}, []
        own = "the frequency" if self._experiment.problem.is_over_frequencies else "the time"
        names = [own if one is self._clock else one.name for one in ranges]
        for axis, one in enumerate(ranges):
            ends = () if widths is None else np.clip(place[axis] + widths[axis] * np.array([-1, 1]), 0, 1).tolist()
            errors[axis] = max((abs(one.value(end) - one.value(place[axis])) for end in ends), default=math.nan)
            if axis in edges:
                notes.append(_EDGES[edges[axis]].format(name=names[axis]))
            elif widths is not None and widths[axis] >= _WIDEST:
                notes.append(f"The optimum does not fix {names[axis]}: other values do as well.")
        if len(self._trading) > 1:
            trading = " and ".join(names[k] for k in self._trading)
            notes.append(f"The optimum lies in a long valley: {trading} can largely make up for each other.")
        notes += ["The search was interrupted: this is the best point so far."] * (widths is None)
        trusted = sorted((one for one in self.samples if math.isfinite(one.value)), key=self._order)
        trail = {one.name: np.array([one.value(s.shares[k]) for s in trusted]) for k, one in enumerate(self._ranges)}
        span = np.ptp(self._experiment.posed(self._values(best.shares)).problem.given_times) if self._has_span else 0.0
        is_estimated = self._experiment.method.error_kind == "estimated"
        return Optimum(
            experiment=self._experiment,
            parameters=self._values(best.shares),
            errors={one.name: errors[axis] for axis, one in enumerate(self._ranges)},
            value=best.value,
            notes=notes,
            evaluations=self._looker.count,
            interrupted=widths is None,
            observable=self._goal.observable,
            error=best.error + gain * (self._scale or abs(best.value)) if is_estimated else math.nan,
            time=best.time,
            time_error=float(span * errors[len(ranges) - 1]) if self._has_span else math.nan,
            edges={ranges[axis].name: edge for axis, edge in edges.items()},
            trail=trail | {apart_from(trail, self._goal.observable): np.array([one.value for one in trusted])},
        )


_EDGES = {
    "lower": "The optimum lies at the lower bound of {name}: better values may lie below.",
    "upper": "The optimum lies at the upper bound of {name}: better values may lie above.",
    "trust": "The optimum lies at the edge of trust in {name}: better values may be withheld beyond it.",
}


def optimise(
    study: Any,
    *,
    minimise: str | None = None,
    maximise: str | None = None,
    over: Mapping[str, Any] | None = None,
    workers: int | None = None,
    client: Any = None,
    progress: bool | None = None,
) -> Optimum:
    """The best value of the named observable within the range of the times, and the bounds in `over`.

    `study` is a study, its file or a function; the keywords replace its table [optimise]. It surveys the bounds, and
    then descends. No withheld value is used. After Ctrl-C it returns the best point so far.
    """
    given = {
        key: one for key, one in {"minimise": minimise, "maximise": maximise, "over": over}.items() if one is not None
    }
    experiment: Experiment = as_experiment(study, optimise=given or None)
    with experiment.located():
        if experiment.goal is None:
            raise InputError('there is nothing to optimise. Add a table [optimise], with minimise = "squeezing", say.')
        experiment.warn_of_unused()
        experiment.warn_of_sweep(experiment.goal.bounds)
        with Progress(progress) as bar, np.errstate(all="ignore"):
            search = _Search(experiment.goal, Looker(experiment, workers_for(workers, client, Crew), bar))
            try:
                optimum = search.run()
            except KeyboardInterrupt:
                if not any(math.isfinite(sample.value) for sample in search.samples):
                    raise
                optimum = search.optimum(None, math.nan, {})
    if optimum.notes:
        warnings.warn(TrustWarning(" ".join(optimum.notes)), stacklevel=2)
    return optimum
