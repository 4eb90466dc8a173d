"""The method `auto`: the cheapest method that meets the tolerance, planned from what the methods declare."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple

from manyspin.errors import LimitError, MethodError, NoSteadyStateError
from manyspin.problem.problem import Problem
from manyspin.solvers.budget import Budget, Cost
from manyspin.solvers.method import Method, Resources, all_methods
from manyspin.solvers.refinement import SEARCH_FOR_ZERO
from manyspin.solvers.solution import Solution

_GLANCE = 1e8  # too little to weigh against anything
_AT_ONCE = 5e7  # a sure answer for this much comes before any try, which would take as long
_CHEAP_ANSWER = 4e8  # a sure answer for this much is worth only a glance and the head starts to beat
_FIRST_TRY = 1.5e9  # the second or so in which most problems that a method can solve at all are solved
_FAIR_TRY = 1e9  # a method that is far short after this much gets no more
_FIRST_SHARE = 0.1  # of the budget, for each first try when no sure answer fits
_SHARES_TO_BEAT = (0.3, 0.12)  # of a sure answer's cost: for the first other method, and for each of the rest
_HEAD_START_SHARE = 0.6  # of the budget or that cost: the most for a method that says that the problem suits it
_NEARLY = 0.7  # of the way: a method that fell shorter than this waits for the others
_SECOND_TRY = 3  # times its first, for one that got further
_LEAST_SHARE = 0.5  # of what a method takes on an easy problem: with less it will not finish a hard one
_LEADER_SHARE = 0.6  # of the rest of the budget, for the method that has got furthest


@dataclass(frozen=True, kw_only=True)
class Auto(Method):
    """Tries the methods that control their error, each as far as it is worth its cost.

    It never falls to a sampled or an uncontrolled method. `result.method["reason"]` says what happened.
    """

    name: ClassVar[str] = "auto"
    least_work = 0.0

    def refusals(self, problem: Problem) -> list[str]:
        """If no method takes the problem: what the nearest ones lack."""
        each = []
        for method in _candidates():
            each.append(method.refusals(problem))
            if not each[-1]:
                return []
        words = {feature.words for feature in problem.features}
        nearest = dict.fromkeys(refusals[0] for refusals in each if len(refusals) == min(map(len, each)))
        objections = [text for text in nearest if text not in words]
        # A method that has every feature, and objects to one detail, is nearer than those that lack a feature.
        return ["; nor ".join(objections) or " together with ".join(nearest)]

    def solve(self, problem: Problem, resources: Resources) -> Solution:
        attempts = _Attempts(problem, resources)
        for planned in attempts.plan():
            attempts.make(*planned)
            if attempts.best is not None and not attempts.best.unfinished():
                break
        best, reason = attempts.best, "; ".join(attempts.outcomes.values())
        resources.budget.refused = attempts.hindrance()
        if best is None:
            raise LimitError(f"no method fits this problem: {reason}")
        best.details |= {"chosen_by": "auto", "reason": reason}
        return best


def _candidates() -> list[Method]:
    return [method for method in all_methods() if method.error_kind == "estimated" and not isinstance(method, Auto)]


class _Try(NamedTuple):
    method: Method
    allowance: float
    is_glance: bool = False  # a surer method follows, so its word that there is no steady state does not count


class _Merit(NamedTuple):
    least_delivered: int = -1
    delivered: int = 0
    finished: int = 0

    @classmethod
    def of(cls, solution: Solution) -> _Merit:
        counts = [solution.delivered(name, solution.requested(name)) for name in solution.problem.observables]
        return cls(min(counts), sum(counts), len(counts) - len(solution.unfinished()))


class _Attempts:
    def __init__(self, problem: Problem, resources: Resources) -> None:
        self._problem, self._resources = problem, resources
        self.best: Solution | None = None
        self.outcomes: dict[str, str] = {}
        self._merits: dict[str, _Merit] = {}
        self._granted: dict[str, float] = {}  # the work of each method's last try
        self._refused: dict[str, Cost] = {}  # what that try asked for in vain
        self._best_merit = _Merit()
        self._exhausted: set[str] = set()  # the methods that need no more work, or are far short
        self._search_left = SEARCH_FOR_ZERO

    def plan(self) -> Iterator[_Try]:
        """Methods in the order to try them, each with the most work that it should take."""
        problem, budget = self._problem, self._resources.budget
        sure: list[tuple[Cost, Method]] = []
        unsure: list[Method] = []
        for method in _candidates():
            if method.refusals(problem):
                continue
            if (cost := method.cost(problem)) is None:
                unsure.append(method)
                continue
            sure.append((cost, method))
            if cost.work <= _AT_ONCE:
                yield _Try(method, _FIRST_TRY)
        sure = sorted((pair for pair in sure if pair[1].name not in self._exhausted), key=lambda pair: pair[0].work)
        prices = [cost.work for cost, _ in sure if cost.work > _AT_ONCE and budget.allows(*cost)]
        cheapest = min(prices, default=math.inf)
        if unsure:
            yield from self._glance(min(unsure, key=lambda one: one.least_work_for(problem)), cheapest)
        suited = {one: work for one in (*unsure, *(one for _, one in sure)) if (work := one.head_start(problem))}
        if cheapest <= _CHEAP_ANSWER:
            for method, work in suited.items():
                yield _Try(method, min(work, _HEAD_START_SHARE * cheapest), is_glance=True)
        yield from (_Try(method, _FIRST_TRY) for cost, method in sure if _AT_ONCE < cost.work <= _CHEAP_ANSWER)
        # A price that a try has proved too low is no guide.
        price = min((work for work in prices if work > _CHEAP_ANSWER), default=math.inf)
        for method, work in suited.items():
            yield _Try(method, min(work, _HEAD_START_SHARE * min(budget.work, price)), is_glance=price < math.inf)
        # Any other that is unsure of a steady state may take a slow dephasing for a limit cycle.
        others = [] if problem.settles and price < math.inf else [one for one in unsure if one not in suited]
        nearly = _NEARLY * len(problem.times)
        others.sort(key=lambda one: (0 <= self._delivered(one) < nearly, one.least_work_for(problem)))
        for rank, method in enumerate(others):
            yield from self._if_worthwhile(method, _first_allowance(rank, price, budget), price)
            if math.isinf(price) and self._delivered(method) >= nearly:
                yield _Try(method, _SECOND_TRY * self._granted[method.name])
        yield from (_Try(one, _GLANCE) for one in unsure if one.least_work < _GLANCE)  # if it seemed hopeless at first
        budget.work = max(budget.work, price if price < math.inf else 0)  # trying to beat it must not cost the answer
        for cost, method in sure:  # one that seems too dear may still do, since a cost is a bound
            yield _Try(method, budget.work * (1 if budget.allows(*cost) or not unsure else _FIRST_SHARE))
        unsure.sort(key=lambda method: (self._merits.get(method.name, _Merit()), method.least_work), reverse=True)
        for rank, method in enumerate(unsure):
            has_rival = any(one.name in self._merits.keys() - self._exhausted for one in unsure[rank + 1 :])
            yield from self._if_worthwhile(method, budget.work * (_LEADER_SHARE if has_rival else 1), math.inf)

    def _delivered(self, method: Method) -> int:
        """The points of its worst observable; -1 before its first try."""
        return self._merits.get(method.name, _Merit()).least_delivered

    def _glance(self, method: Method, price: float) -> Iterator[_Try]:
        """At the quickest method. A cheap sure answer leaves it no second try, so this one is longer."""
        if method.least_work_for(self._problem) < _GLANCE:
            yield _Try(method, max(_GLANCE, _HEAD_START_SHARE * price if price <= _CHEAP_ANSWER else 0))
        elif self._problem.settles and price > _CHEAP_ANSWER and not method.head_start(self._problem):
            yield _Try(method, _GLANCE, is_glance=True)

    def _if_worthwhile(self, method: Method, allowance: float, price: float) -> Iterator[_Try]:
        """Not with too little to get going, unless there would be no answer at all."""
        is_needed = self.best is None and math.isinf(price)
        if is_needed or allowance >= _LEAST_SHARE * method.least_work_for(self._problem):
            yield _Try(method, allowance)

    def make(self, method: Method, allowance: float, is_glance: bool) -> None:
        is_searching = self.best is not None and self.best.lacks_only_zeros()
        is_repeated = allowance <= self._granted.get(method.name, -math.inf)
        if method.name in self._exhausted or is_repeated or (is_searching and self._search_left <= 0):
            return
        with self._resources.budget.share(min(allowance, self._search_left) if is_searching else allowance) as share:
            granted = share.work
            try:
                solution = method.solve(self._problem, replace(self._resources, budget=share))
            except (LimitError, MethodError) as refusal:
                self.outcomes.setdefault(method.name, f"{method.name} could not start ({refusal})")
            except NoSteadyStateError:
                if not is_glance and not self._best_merit.delivered:
                    raise
                return
            else:
                self._record(method.name, solution)
                if granted >= _FAIR_TRY and solution.unfinished() and solution.finest.is_far_short():
                    self._exhausted.add(method.name)
        self._granted[method.name] = granted
        self._search_left -= (granted - share.work) * is_searching
        if not share.refused:
            self._exhausted.add(method.name)
        elif method.name in self._merits or method.cost(self._problem) is None:  # else its price says what it needs
            self._refused[method.name] = share.refused

    def hindrance(self) -> Cost | None:
        """What stopped the method that got furthest, of those that a larger budget would take further."""
        hopeful = [name for name in self._refused if name not in self._exhausted]
        return self._refused[max(hopeful, key=lambda name: self._merits.get(name, _Merit()))] if hopeful else None

    def _record(self, name: str, solution: Solution) -> None:
        self._merits[name] = merit = _Merit.of(solution)
        times, count = self._problem.times, merit.least_delivered
        symbol, last = "omega" if self._problem.is_over_frequencies else "t", times[count - 1] - self._problem.offset
        outcome = f"was trusted only to {symbol} = {last:.6g}" if count else "delivered nothing"
        if count == len(times):
            outcome = "met the tolerance" + " as an absolute error only" * bool(solution.unfinished())
        self.outcomes.pop(name, None)
        self.outcomes[name] = f"{name} {outcome}"
        if merit > self._best_merit or (merit == self._best_merit and self._is_sharper(solution)):
            self.best, self._best_merit = solution, merit

    def _is_sharper(self, solution: Solution) -> bool:
        """For small curves that both deliver, but neither at their own size."""
        best = self.best
        if best is None or self._best_merit.least_delivered < len(self._problem.times):
            return False
        return all(solution.requested(n).errors.max() < best.requested(n).errors.max() for n in best.unfinished())


def _first_allowance(rank: int, price: float, budget: Budget) -> float:
    """While a sure answer is at hand for `price`, the other methods get only a share of that to beat it."""
    if math.isinf(price):
        return min(_FIRST_SHARE * budget.work, _FIRST_TRY)
    return _SHARES_TO_BEAT[1] * price if rank else min(_SHARES_TO_BEAT[0] * price, _FIRST_TRY)
