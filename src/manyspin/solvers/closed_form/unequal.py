"""One twist of atoms that differ: the Ising model with local noise (Foss-Feig et al., Phys. Rev. A 87, 042101).

A spin's coherence turns with every other spin, whose flips make that a random phase. So it is a product of one factor
for each of the others, and a class gives its factor to the power of its count.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from itertools import product
from typing import Any, NamedTuple, cast

import numpy as np

from manyspin import features
from manyspin.algebra.letters import Letter, factors_of
from manyspin.algebra.operator import Operator, single_factor
from manyspin.algebra.product_states import Divided
from manyspin.algebra.scalar import Scalar
from manyspin.algebra.spread.profiles import Profile
from manyspin.algebra.subsystem import Subsystem
from manyspin.arrays import Floats
from manyspin.observables.estimate import Estimate
from manyspin.observables.means import Mean
from manyspin.observables.observable import Observable, Reader
from manyspin.physics.channels import Jump, Local
from manyspin.problem.problem import Problem
from manyspin.solvers.budget import Budget
from manyspin.solvers.closed_form.actions import NoClosedForm
from manyspin.solvers.compared import LOOKS
from manyspin.solvers.letter_moments import LetterMoments, are_quadratic, singles_in
from manyspin.solvers.solution import Solution

_PLUS, _Z, _MINUS, _NUMBER = range(4)
_TAKEN = features.ONE_ENSEMBLE | {features.SPREAD}
_WORK_PER_FACTOR, _WORK_PER_CLASS, _WIDE_SLOWING = 400, 300, 5
_SEARCH_WORK = 1e8  # for a minimum between the problem's times
_AT_ONCE = 100_000  # factors
_LOSS_OF_DIGITS = 1e-6  # of the tolerance: if N roundings of doubles are more, wider numbers are used


class Twist:
    """The model with its axis turned to z, by profiles."""

    def __init__(self, problem: Problem) -> None:
        if not set(problem.features) <= _TAKEN or not are_quadratic(problem.means):
            raise NoClosedForm("more than the means and covariances of one constant twist, if the atoms differ")
        for self.turns in range(3):
            if self._read(problem):
                return
        raise NoClosedForm("atoms that differ under anything but a twist and noise about one axis, x, y or z")

    def turned(self, operator: Operator) -> Operator:
        """Each of the `turns` takes x to y, y to z and z to x."""

        def image(host: Subsystem, letter: Letter) -> Operator:
            plus, z, minus, number = (single_factor(host, (letter[0], k)) for k in range(4))
            x, y, z = np.roll(np.array([(plus + minus) / 2, (plus - minus) * -0.5j, z]), -self.turns)
            return (x + 1j * y, z, x - 1j * y, number)[letter[1]]

        return operator.substituted(image) if self.turns else operator

    def _read(self, problem: Problem) -> bool:
        model = problem.model
        self.fields: dict[tuple[Profile, ...], float] = {}
        for word, coefficient in self.turned(cast(Operator, model.hamiltonian)).terms.items():
            letters = [letter for _, letter in factors_of(word)]
            if all(k == _NUMBER for _, k in letters):
                continue
            if len(letters) > 2 or any(k != _Z for _, k in letters):
                return False
            self.fields[tuple(profile for profile, _ in letters)] = float(coefficient.real)
        self.jumps: list[tuple[Jump | Local, int, dict[Profile, Scalar]]] = []
        for channel in (cast(Jump | Local, one) for one in model.decoherence if one.rate):
            jump, amplitudes = self.turned(channel.operator), defaultdict[int, dict[Profile, Scalar]](dict)
            for word, coefficient in jump.terms.items():
                profile, k = factors_of(word)[0][1] if len(factors_of(word)) == 1 else ((), _NUMBER)
                amplitudes[k][profile] = coefficient
            if len(amplitudes) > 1 or _NUMBER in amplitudes:
                return False
            for k, own in amplitudes.items():
                if isinstance(channel, Jump) and (k != _Z or not (jump.is_hermitian or len(own) == 1)):
                    return False
                self.jumps.append((channel, k, own))
        return True


def _log1p(z: Any) -> Any:
    """Numpy's loses the digits of a small complex number."""
    x, y = z.real, z.imag
    is_small = np.abs(z) < 0.5
    size = np.where(
        is_small, np.log1p(np.where(is_small, x * (2 + x) + y * y, 0)), np.log((1 + x) ** 2 + y * y + 1e-40)
    )
    return size / 2 + 1j * np.arctan2(y, 1 + x)


class _Kinds(NamedTuple):
    """The classes that no other spin can tell apart. Each array runs over those."""

    counts: Any
    couplings: Any  # [kind, kind]
    inversion: Any
    flips: Any  # the sum of the rates up and down
    pumping: Any  # and their difference
    blurs: Any  # [kind, kind]: of collective dephasing


class _Factors(NamedTuple):
    logs: Any
    errors: Any
    inversions: Any  # the mean of the spin's inversion times its phase, over that of the phase


class UnequalTwist(Solution):
    def __init__(self, problem: Problem, twist: Twist, budget: Budget) -> None:
        super().__init__(problem, {"name": "closed-form"}, "Rounding, or the places of single atoms, matter there.")
        state, self._twist = cast(Divided, problem.state.factors[problem.spins]), twist
        self._classes, count = state.classes, state.atoms.count
        is_wide = count * 2.0**-52 > _LOSS_OF_DIGITS * problem.tolerance
        self._real = np.longdouble if is_wide else np.float64
        self._rounding = 4 * float(np.finfo(self._real).eps)
        counts = self._classes.counts(count)
        self._is_whole = all(one.q == 1 for one in counts)
        self._counts = np.array(list(map(float, counts)), dtype=self._real)
        self._read_classes(state)
        self._means = {mean: cast(Mean, mean).with_operators(twist.turned) for mean in problem.means}
        self._singles = singles_in(one for mean in self._means.values() for one in mean.operators)
        self._needs_pairs = any(mean.weight > 1 for mean in self._means.values())
        factors = len(self._kinds.counts) ** (2 + self._needs_pairs)
        work = (
            _WORK_PER_FACTOR * factors + _WORK_PER_CLASS * len(counts) * len(self._singles)
        ) * _WIDE_SLOWING**is_wide
        budget.claim(
            f"the closed form for {len(counts):,} classes", work * (len(problem.times) + len(LOOKS)), 400 * factors
        )
        self.search_points = 0 if work > _SEARCH_WORK / 8 else int(np.clip(_SEARCH_WORK / work, 16, 256))
        self._chunk, self._known = max(_AT_ONCE // (factors + len(counts)), 1), dict[bytes, LetterMoments]()

    def _read_classes(self, state: Divided) -> None:
        def values(profile: Profile) -> Any:
            return self._classes.values(profile).astype(self._real)

        zero: Any = 0 * self._counts
        coherence, up = state.densities[:, 1, 0], state.densities[:, 0, 0].real
        x, y, z = np.roll([2 * coherence.real, 2 * coherence.imag, 2 * up - 1], self._twist.turns, axis=0)
        rates, blurs = dict.fromkeys((_PLUS, _Z, _MINUS), zero), []
        for channel, k, amplitudes in self._twist.jumps:
            size = sum(complex(factor) * values(profile) for profile, factor in amplitudes.items())
            if isinstance(channel, Local):
                rates[k] = rates[k] + float(channel.fixed_rate) * channel.shares(self._classes) * np.abs(size) ** 2
            else:
                phase = next(iter(amplitudes.values()))
                blurs.append((size * abs(phase) / complex(phase)).real * float(channel.fixed_rate) ** 0.5)
        pairs = {profiles: factor for profiles, factor in self._twist.fields.items() if len(profiles) == 2}
        detuning = sum((c * values(one[0]) for one, c in self._twist.fields.items() if len(one) == 1), zero)
        self._start, self._rates = (x + 1j * y) / 2, 1j * detuning - sum(rates.values()) / 2
        marks = [z + zero, rates[_PLUS] + rates[_MINUS], rates[_PLUS] - rates[_MINUS], *blurs]
        table = np.array([*marks, *(values(profile) for profiles in pairs for profile in profiles)], dtype=float)
        _, first, self._kind = np.unique(table, axis=1, return_index=True, return_inverse=True)
        self._members = np.equal.outer(self._kind.ravel(), np.arange(len(first))) * self._counts[:, None]
        empty = np.outer(zero[first], zero[first])
        half = sum((c / 2 * np.outer(values(f)[first], values(g)[first]) for (f, g), c in pairs.items()), empty)
        blur = sum((np.outer(one[first], one[first]) for one in blurs), empty)
        self._kinds = _Kinds(
            self._members.sum(axis=0), half + half.T, z[first] + zero[first], marks[1][first], marks[2][first], blur
        )

    def _factors(self, frequencies: Any, times: Any) -> _Factors:
        """[time, ..., kind]: the mean of exp(i frequency ∫ sigma_z dt) of one spin."""
        kinds, turn, t = self._kinds, 1j * frequencies, times.reshape(-1, *[1] * frequencies.ndim)
        product = turn * (turn + kinds.pumping)
        root = np.sqrt(kinds.flips**2 + 4 * product)
        slow = 2 * product / np.where(kinds.flips + root == 0, 1, kinds.flips + root)
        lag = np.where(root == 0, t, -np.expm1(-root * t) / np.where(root == 0, 1, root))
        pull = turn * kinds.inversion - slow
        factor = 1 + pull * lag
        errors = self._rounding * (
            np.abs(slow * t) + np.abs(pull * lag) * (1 + np.abs(root * t)) / (np.abs(factor) + 1e-20)
        )
        if not self._is_whole:  # once the factor has gone round zero, a fractional power of it means nothing
            has_wrapped = (np.abs(root.imag) * t > np.pi * (1 - 1e-3)) & (
                np.abs(pull) >= np.abs(root + pull) * (1 - 1e-9)
            )
            errors = errors + 1j * has_wrapped * 2 * np.pi
        inversion = kinds.inversion + (turn + kinds.pumping - (kinds.flips + slow) * kinds.inversion) * lag
        return _Factors(slow * t + _log1p(pull * lag), errors, inversion / np.where(factor == 0, 1e-20, factor))

    def _error(self, errors: Any) -> Any:
        """The relative one of a product over all spins. The imaginary parts of `errors` are those of the phase."""
        counts = self._kinds.counts
        return np.expm1(np.minimum(errors.real @ (counts + 2), 200)) + np.minimum(
            errors.imag @ np.minimum(counts, 1), 2
        )

    def _moments(self, times: Any) -> tuple[Any, Any, Any, Any]:
        kinds, kind, t = self._kinds, self._kind.ravel(), times[:, None]
        couplings, places = kinds.couplings, np.arange(len(kinds.counts))
        single, z = self._factors(couplings, times), self._factors(0 * kinds.counts, times).inversions.real
        logs = single.logs @ kinds.counts - single.logs[:, places, places] - kinds.blurs.diagonal() * t / 2
        own, doubt = self._start * np.exp(self._rates * t), self._error(single.errors)
        blur = self._rounding * (2 + np.abs(self._rates * t).max(axis=1, keepdims=True))
        plus = own * np.exp(logs)[:, kind]
        each = {_PLUS: plus, _Z: z[:, kind] / 2, _MINUS: plus.conj(), _NUMBER: 1 + 0 * plus}
        doubts = [doubt[:, kind] * (k in (_PLUS, _MINUS)) + blur for k in range(4)]
        weights = [self._classes.values(profile) for _, (profile, _) in self._singles]
        letters = [k for _, (_, k) in self._singles]
        means = [(f * each[k]) @ self._counts for f, k in zip(weights, letters, strict=True)]
        errors = [(np.abs(f * each[k]) * doubts[k]) @ self._counts for f, k in zip(weights, letters, strict=True)]
        central = np.zeros((2, len(times), len(letters), len(letters)), dtype=complex)
        if self._needs_pairs:
            links = self._links(times, single, logs, doubt + blur, z)
            bare = {_PLUS: own, _MINUS: own.conj(), _Z: 1 + 0 * own}
            for (a, f, j), (b, g, k) in product(zip(range(len(letters)), weights, letters, strict=True), repeat=2):
                if _NUMBER in (j, k):
                    continue
                same = _on_one_spin(each, j, k) - each[j] * each[k]
                shaky = (np.abs(each[j]) * doubts[j] + np.abs(each[k]) * doubts[k]) * 2 + self._rounding
                (link, error), left, right = links[j, k], f * bare[j], g * bare[k]
                central[0, :, a, b] = self._over_pairs(left, link, right, -1) + (f * g * same) @ self._counts
                central[1, :, a, b] = (
                    self._over_pairs(abs(left), error, abs(right), 1) + abs(f * g) * shaky @ self._counts
                )
        table = np.reshape([means, errors], (2, len(letters), len(times))).astype(complex)
        return table[0].T, table[1].T.real, central[0], central[1].real

    def _over_pairs(self, left: Any, link: Any, right: Any, sign: int) -> Any:
        """The sum over all pairs of spins, and with this sign that over the pairs of a spin with itself."""
        kind = self._kind.ravel()
        pairs = np.einsum("tj,tjk,tk->t", left @ self._members, link, right @ self._members)
        return pairs + sign * (left * right * link[:, kind, kind]) @ self._counts

    def _links(self, times: Any, single: _Factors, logs: Any, doubt: Any, z: Any) -> dict[tuple[int, int], Any]:
        """[time, kind, kind]: the connected correlator of two spins, without their free motion; and its error."""
        kinds, places, links = self._kinds, np.arange(len(self._kinds.counts)), {}
        for letter, sign in ((_PLUS, 1), (_MINUS, -1)):
            other, others = (np.conj(one) if sign < 0 else one for one in (logs, single.logs))
            both = self._factors(kinds.couplings[:, None] + sign * kinds.couplings[None], times)
            excess = (both.logs - single.logs[:, :, None] - others[:, None]) @ kinds.counts
            excess += (
                single.logs[:, places, places][:, :, None] - both.logs[:, places[:, None], places, places[:, None]]
            )
            excess += others[:, places, places][:, None] - both.logs[:, places[:, None], places, places]
            excess -= sign * kinds.blurs * times[:, None, None]
            apart, is_near = logs[:, :, None] + other[:, None], np.abs(excess) < 1
            together, separate = np.exp(apart + excess), np.exp(apart)
            value = np.where(is_near, separate * np.expm1(np.where(is_near, excess, 0)), together - separate)
            doubts = doubt[:, :, None] + doubt[:, None]
            shared = self._error(both.errors + single.errors[:, :, None] + single.errors[:, None])
            links[_PLUS, letter] = value, np.abs(together) * shared + np.abs(value) * doubts
            links[_MINUS, 2 - letter] = value.conj(), links[_PLUS, letter][1]
        value = np.exp(logs)[:, :, None] * (single.inversions - z[:, None]) / 2
        noise = (self._rounding + single.errors.real) * np.abs(single.inversions) + self._rounding * np.abs(z[:, None])
        error = np.abs(value) * doubt[:, :, None] + np.abs(np.exp(logs))[:, :, None] * noise
        links |= {(_PLUS, _Z): (value, error), (_MINUS, _Z): (value.conj(), error), (_Z, _Z): (0 * error, 0 * error)}
        return links | {(_Z, k): (links[k, _Z][0].mT, error.mT) for k in (_PLUS, _MINUS)}

    def reader(self, observables: Sequence[Observable], times: Floats) -> Reader:
        if (key := times.tobytes()) not in self._known:
            chunks = (times[k : k + self._chunk].astype(self._real) for k in range(0, len(times), self._chunk))
            means, errors, central, doubts = map(np.concatenate, zip(*map(self._moments, chunks), strict=True))
            self._known = dict(list(self._known.items())[:2])
            self._known[key] = LetterMoments(
                self._singles, Estimate(means, errors), Estimate(central, doubts), 0 * times
            )
        moments = self._known[key]

        def read(node: Observable) -> Estimate | None:
            if not isinstance(node, Mean):
                return None
            return moments.read(self._means.get(node) or node.with_operators(self._twist.turned))

        return read


def _on_one_spin(each: dict[int, Any], left: int, right: int) -> Any:
    """The mean of the product of two of a spin's operators."""
    if left == right:
        return 0.25 * (left == _Z)
    if _Z not in (left, right):
        return 0.5 + each[_Z] * (1 if left == _PLUS else -1)
    return each[left + right - _Z] * (0.5 if left > right else -0.5)
