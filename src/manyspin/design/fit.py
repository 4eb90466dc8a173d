"""The parameters that explain some data, by weighted least squares."""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from manyspin import limits
from manyspin.arrays import Flags, Floats
from manyspin.compute.progress import Progress
from manyspin.compute.workers import Crew, workers_for
from manyspin.design.data import Data, read_data
from manyspin.design.looks import Look, Looker, Sight
from manyspin.design.outcomes import Fit
from manyspin.errors import InputError, LimitError, TrustWarning
from manyspin.observables.observable import Size
from manyspin.study.experiment import Experiment
from manyspin.study.function import as_experiment

_SHARPER = 1e-3  # than the study's tolerance, since differences of curves are taken
_FIRST_STEP, _CHANGES = 1e-4, (1e-4, 1e-3, 1e-2)  # a step should change the curves by about this share of their size
_STEP_TRIES, _MOST_STEP_CHANGE = 5, 300
_EVALUATIONS = 60
_REWEIGHTINGS = 3  # for several columns without errors, each of which is weighted by its own scatter
_POINTS_FOR_SCATTER = 3  # of each such column, for each parameter
_LEAST_SINGULAR = 1e-5  # of the normalised derivatives, whose truncation is about a tenth of that
_WORTH_FOLLOWING = 100 * _LEAST_SINGULAR  # a combination that is fixed less well says nothing of convergence
_DROWNED = 0.5  # a derivative with this relative noise shows no effect
_INVOLVED = 0.01  # the share of a parameter in a combination that is not fixed
_STATIONARY = 0.05  # the chi-square that one more step may still gain, in units of that of one point
_TOO_CORRELATED, _UNLIKELY = 0.999, 1e-4


class _LeastSquares:
    def __init__(self, data: Data, looker: Looker) -> None:
        self._data, self._looker, self._experiment = data, looker, looker.experiment
        self.names, self._points = self._experiment.varied, data.points
        self._observables = list(dict.fromkeys(column.observable for column in data.columns))
        self._measured = np.concatenate([column.values for column in data.columns])
        self._owners = np.repeat(np.arange(len(data.columns)), [len(column.values) for column in data.columns])
        self._sizes = np.array([np.abs(column.values).max() or 1 for column in data.columns])[self._owners]
        self.start = np.array(list(map(self._experiment.own.value, self.names)))
        self.has_errors, self.notes = data.columns[0].errors is not None, list[str]()
        self.sigmas = self._given_sigmas() if self.has_errors else self._sizes
        self.steps = _FIRST_STEP * np.where(self.start, np.abs(self.start), 1)
        self._curves: dict[bytes, tuple[Floats, Floats, str]] = {}
        self.noise = np.zeros(len(self.names))

    def _given_sigmas(self) -> Floats:
        """The curve is only as good as the tolerance, so no point counts as better than that."""
        sigmas = []
        for column in self._data.columns:
            assert column.errors is not None
            is_own = self._experiment.problem.observables[column.observable].size is Size.OWN_VALUE
            floor = self._experiment.tolerance * (np.abs(column.values) if is_own else np.abs(column.values).max() or 1)
            is_noisy = np.median(column.errors / floor) > 1
            for point in column.points[column.errors == 0][: int(is_noisy)]:
                raise InputError(f"the error of {column.name} at {point:g} is 0, which would outweigh all other points")
            self.notes += [f"The errors of {column.name} are below the tolerance, which stands in for them."] * (
                not is_noisy
            )
            sigmas.append(np.maximum(column.errors, floor))
        return np.concatenate(sigmas)

    def _flat(self, sight: Sight) -> tuple[Floats, Floats, str]:
        columns = [(one, np.searchsorted(self._points, one.points)) for one in self._data.columns]
        values = np.concatenate([one.part(sight.values[one.observable][places]) for one, places in columns])
        return values, np.concatenate([sight.errors[one.observable][places] for one, places in columns]), sight.reason

    def curves(self, places: Sequence[Floats]) -> list[tuple[Floats, Floats, str]]:
        """At the data's points: the values, NaN if withheld; their errors; and why."""
        new = list({place.tobytes(): place for place in places if place.tobytes() not in self._curves}.values())
        tolerance = max(_SHARPER * self._experiment.tolerance, limits.SMALLEST_TOLERANCE)
        looks = [Look(self._experiment, self.values(one), self._observables, self._points, tolerance) for one in new]
        self._curves |= {
            one.tobytes(): self._flat(sight) for one, sight in zip(new, self._looker.all(looks), strict=True)
        }
        return [self._curves[place.tobytes()] for place in places]

    def values(self, place: Floats) -> dict[str, float]:
        return dict(zip(self.names, place.tolist(), strict=True))

    def residuals(self, place: Floats) -> Floats:
        return (self.curves([place])[0][0] - self._measured) / self.sigmas

    def check_start(self) -> None:
        if len(self._measured) < len(self.names) + (not self.has_errors):
            raise InputError(f"{len(self._measured)} values cannot fix {len(self.names)} parameters and their errors")
        ((values, _, reason),) = self.curves([self.start])
        for row in np.flatnonzero(np.isnan(values))[:1]:
            column = self._data.columns[self._owners[row]]
            point = np.concatenate([one.points for one in self._data.columns])[row]
            raise LimitError(
                f"at the starting values, {column.observable} has no trusted value at {point:g}. {reason}".strip()
            )

    def lower_bounds(self) -> Floats:
        """Zero for what cannot be negative, such as a rate."""
        bounds = np.full(len(self.names), -np.inf)
        for k in np.flatnonzero(self.start >= 0):
            try:
                self._experiment.posed(self.values(self.start) | {self.names[k]: -self.steps[k]})
            except InputError:
                bounds[k] = 0
        return bounds

    def best_so_far(self) -> Floats:
        costs = {key: np.sum(((one[0] - self._measured) / self.sigmas) ** 2) for key, one in self._curves.items()}
        return np.frombuffer(min(costs, key=lambda key: np.nan_to_num(costs[key], nan=np.inf)))

    def derivatives(self, place: Floats) -> Floats:
        """[value, parameter], weighted. It adapts the steps, and notes the relative noise of each column."""
        (low, aim, high), ((centre, doubt, _),) = _CHANGES, self.curves([place])
        table, pending = np.zeros((len(centre), len(place))), list(range(len(place)))
        for tries_left in reversed(range(_STEP_TRIES)):
            units = np.diag(self.steps)
            sides = self.curves([place + side * units[k] for k in pending for side in (-1, 1)])
            for k, *pair in zip(list(pending), sides[::2], sides[1::2], strict=True):
                known = [(side, *one[:2]) for side, one in zip((-1, 1), pair, strict=True) if np.isfinite(one[0]).all()]
                change = max((np.max(np.abs(values - centre) / self._sizes) for _, values, _ in known), default=np.inf)
                if known:
                    table[:, k] = sum(side * (values - centre) for side, values, _ in known) / (
                        len(known) * self.steps[k] * self.sigmas
                    )
                    noise = (
                        np.linalg.norm((doubt + sum(errors for _, _, errors in known)) / self.sigmas) / self.steps[k]
                    )
                    self.noise[k] = noise / np.linalg.norm(table[:, k]) + (len(known) == 1) * change
                if low <= change <= high:
                    pending.remove(k)
                elif tries_left:
                    widest = _MOST_STEP_CHANGE**2 * max(
                        abs(place[k]), abs(self.start[k]), 1, 1 / (self._points[-1] or 1)
                    )
                    self.steps[k] = min(
                        self.steps[k] * np.clip(aim / change, 1 / _MOST_STEP_CHANGE, _MOST_STEP_CHANGE), widest
                    )
        return table

    @property
    def can_reweight(self) -> bool:
        """A short column could be fitted exactly, and would then seem to have no scatter."""
        lengths = [len(column.values) for column in self._data.columns]
        return not self.has_errors and len(lengths) > 1 and min(lengths) >= _POINTS_FOR_SCATTER * (1 + len(self.names))

    def is_stationary(self, place: Floats, table: Floats, is_free: Flags) -> bool:
        """It may have stopped only because the curves are withheld further on."""
        residuals, columns = self.residuals(place), table[:, is_free & (self.noise < _DROWNED)]
        columns = columns / np.linalg.norm(columns, axis=0)
        gain = np.sum((columns @ np.linalg.lstsq(columns, residuals, rcond=_WORTH_FOLLOWING)[0]) ** 2)
        rounding = np.sum((self._experiment.tolerance * self._sizes / self.sigmas) ** 2)
        return bool(gain <= _STATIONARY * residuals @ residuals / len(residuals) + _SHARPER * rounding)

    def reweight(self, place: Floats) -> None:
        misses = self.residuals(place) * self.sigmas
        scatter = np.sqrt(np.bincount(self._owners, misses**2) / np.bincount(self._owners))[self._owners]
        self.sigmas = np.maximum(scatter, _SHARPER * self._experiment.tolerance * self._sizes)

    def finding(self, place: Floats, table: Floats | None, has_converged: bool) -> Fit:
        """Without the `table` of derivatives it was interrupted."""
        residuals, count = self.residuals(place), len(self.names)
        covariance = np.full((count, count), np.nan) if table is None else self._covariance(table)
        freedom = len(residuals) - count
        reduced = float(residuals @ residuals) / freedom if freedom else math.nan
        errors = np.sqrt(covariance.diagonal())
        correlations = np.where(np.isfinite(np.outer(errors, errors)), covariance / np.outer(errors, errors), np.nan)
        if table is None:
            self.notes.append("The fit was interrupted: this is the best point so far.")
        else:
            self._judge(correlations, reduced, freedom, has_converged)
        if not self.has_errors:
            errors = np.where(np.isinf(errors), np.inf, errors * math.sqrt(reduced))
            reduced = float(np.sum((residuals * self.sigmas) ** 2)) / freedom
        misses = {one.name: (-residuals * self.sigmas)[self._owners == k] for k, one in enumerate(self._data.columns)}
        common = self._experiment, self.values(place), self.values(errors), reduced, self.notes, self._looker.count
        return Fit(*common, table is None, correlations, freedom, self._data, misses, has_converged)

    def _covariance(self, table: Floats) -> Floats:
        """Infinite for what the derivatives cannot fix, to within their own errors."""
        norms = np.linalg.norm(table, axis=0)
        acts = (norms > 0) & (self.noise < _DROWNED)
        covariance, is_loose = np.zeros((len(norms),) * 2), ~acts
        self.notes += [
            f"The data cannot fix {self.names[k]}: it does not change the curves." for k in np.flatnonzero(~acts)
        ]
        if acts.any():
            _, singular, axes = np.linalg.svd(table[:, acts] / norms[acts], full_matrices=False)
            is_fixed = singular > _LEAST_SINGULAR + np.abs(axes) @ self.noise[acts]
            scaled = axes[is_fixed] / singular[is_fixed, None] / norms[acts]
            covariance[np.ix_(acts, acts)] = scaled.T @ scaled
            is_loose[acts] = np.linalg.norm(axes[~is_fixed], axis=0) > _INVOLVED
        if names := [self.names[k] for k in np.flatnonzero(is_loose & acts)]:
            self.notes.append(
                f"The data cannot fix {' and '.join(names)}, but only a combination. Hold one of them fixed."
            )
        covariance[is_loose, is_loose] = np.inf
        return covariance

    def _judge(self, correlations: Floats, reduced: float, freedom: int, has_converged: bool) -> None:
        from scipy.stats import chi2

        for a, b in zip(*np.nonzero(np.triu(np.abs(correlations) > _TOO_CORRELATED, 1)), strict=True):
            self.notes.append(f"The data hardly tell {self.names[a]} from {self.names[b]}.")
        if self.has_errors and freedom and chi2.sf(reduced * freedom, freedom) < _UNLIKELY:
            self.notes.append(
                f"The reduced chi-square is {reduced:.3g}, so the errors mean little: the data's errors are too small, "
                "the model is wrong, or other starting values would lead to a better fit."
            )
        self.notes += ["The fit has not converged. Start it again from these values."] * (not has_converged)


def _solved(squares: _LeastSquares, progress: Progress) -> Fit:
    from scipy.optimize import least_squares

    place, lower = squares.start, squares.lower_bounds()
    squares.derivatives(place)
    for round in range(_REWEIGHTINGS if squares.can_reweight else 1):
        progress.stage("fit")
        if round:
            squares.reweight(place)
        # In these units the first step changes the curves by about a tenth.
        origin, units = place, squares.steps * 0.1 / _CHANGES[1]

        def placed(x: Floats, origin: Floats = origin, units: Floats = units) -> Floats:
            return np.maximum(origin + (x - 1) * units, lower)

        outcome = least_squares(
            lambda x: squares.residuals(placed(x)),
            np.ones(len(place)),
            lambda x, units=units: squares.derivatives(placed(x)) * units,
            bounds=(1 + (lower - origin) / units, np.inf),
            ftol=1e-7,
            xtol=1e-7,
            gtol=None,
            max_nfev=_EVALUATIONS,
        )
        place = placed(outcome.x)
    table = squares.derivatives(place)
    is_bound = place - lower < squares.steps
    squares.notes += [
        f"{squares.names[k]} lies at its bound of 0, so its error is one-sided." for k in np.flatnonzero(is_bound)
    ]
    return squares.finding(place, table, outcome.status > 0 and squares.is_stationary(place, table, ~is_bound))


def fit(
    study: Any,
    data: Any,
    *,
    vary: Sequence[str] | None = None,
    workers: int | None = None,
    client: Any = None,
    progress: bool | None = None,
) -> Fit:
    """The parameters in `vary` that best explain the `data`, starting from their own values.

    `study` is a study, its file or a function. `data` is a file, or columns by name: t, some observables, and
    optionally "NAME error". Without errors, the scatter of the residuals stands in.
    After Ctrl-C it returns the best point so far.
    """
    experiment: Experiment = as_experiment(study, fit=None if vary is None else {"vary": vary})
    if not experiment.varied:
        with experiment.located():
            raise InputError('there is nothing to fit. Add a table [fit], with a line such as vary = ["gamma"].')
    measured = read_data(data, experiment.problem)
    experiment.warn_of_sweep(experiment.varied)
    with experiment.located(), Progress(progress) as bar, np.errstate(all="ignore"):
        squares = _LeastSquares(measured, Looker(experiment, workers_for(workers, client, Crew), bar))
        squares.check_start()
        try:
            finding = _solved(squares, bar)
        except KeyboardInterrupt:
            finding = squares.finding(squares.best_so_far(), None, False)
    if finding.notes:
        warnings.warn(TrustWarning(" ".join(finding.notes)), stacklevel=2)
    return finding
