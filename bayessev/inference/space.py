"""Three ways to write the parameters, and the maps between them.

*Natural* parameters are in the user's units: the likelihood and every summary use them. *Free*
parameters are the PyMC model's random variables: centred, scaled, and some positive. *Open*
parameters take any real value, for the optimiser and the sampler. All three share one order.
"""

import copy

import numpy as np
from scipy import special

from bayessev.design.formula import INTERCEPT
from bayessev.design.layout import Component, Layout, Linear
from bayessev.design.moments import Moments
from bayessev.design.problem import Problem
from bayessev.inference.walls import Wall, nonparallel_reference
from bayessev.likelihood import tape
from bayessev.likelihood.mixing import correlation_root
from bayessev.likelihood.tape import Array, Value, raw

SD_PARTS = ("random_sd", "random_log_sd")
_SD_SOFTNESS = 0.25
_LEAST_GAP = 1e-8


class Space:
    """The maps for one problem. A free parameter is `unit` times its coefficient.

    With `centres_scales`, that coefficient is the one at the mean row's scale, or sd shifters.
    """

    def __init__(self, problem: Problem, moments: Moments, centres_scales: bool = True) -> None:
        self._centres_scales = centres_scales
        self.layout = layout = problem.layout
        self.size = size = len(layout.parameters)
        self.moments = moments
        self.unit = _units(layout, moments)
        self.gaps = np.concatenate([c.thresholds[1:] for c in layout.components])
        self.sds = layout.where(*SD_PARTS)
        self.correlations = layout.where("random_correlation")
        self.walls = [
            Wall(c, problem.rows.x, moments)
            for c in layout.components
            if c.nonparallel is not None and len(c.thresholds) > 1
        ]
        # Positive parameters pass through a softplus about as soft as their standard error. Far
        # from zero it changes nothing, which keeps a wall's corners out of the sampler's way.
        squeezed = np.minimum(3 / np.sqrt(problem.level_weights[1:-1]), 1.0)
        gap_softness = np.tile(squeezed, len(layout.components))[: len(self.gaps)]
        self._positive = np.concatenate([self.gaps, self.sds])
        self._softness = np.concatenate([gap_softness, np.full(len(self.sds), _SD_SOFTNESS)])

        # natural = (mix @ (coefficients * exp(stretch @ coefficients)) + offset)
        #           * exp(rescale @ coefficients)
        self._mix, self._offset = np.eye(size), np.zeros(size)
        self._stretch, self._rescale = np.zeros((size, size)), np.zeros((size, size))
        for component in layout.components:
            self._uncentre(component)
        if layout.membership is not None:
            self._uncentre_intercepts(layout.membership, 0)
        self._stretches, self._rescales = self._stretch.any(), self._rescale.any()
        self._offsets, self._per_unit = bool(self._offset.any()), 1 / self.unit

    def _at_mean(self, linear: Linear | None, channel: int = 0, row: Array | None = None) -> Array:
        """The vector that turns coefficients into a predictor at the mean, less its intercept."""
        result = np.zeros(self.size)
        if linear is not None:
            for column, parameter in zip(*linear.channel(channel), strict=True):
                if self.layout.columns[column] != INTERCEPT:
                    result[parameter] = (self.moments.mean if row is None else row)[column]
        return result

    def _uncentre_intercepts(self, linear: Linear, base: int) -> None:
        for channel, column, parameter in linear.entries.T:
            if self.layout.columns[column] == INTERCEPT:
                self._mix[parameter] += self._at_mean(linear, base) - self._at_mean(linear, channel)

    def _uncentre(self, component: Component) -> None:
        parameters, cuts, free = self.layout.parameters, component.thresholds, component.nonparallel
        if not self.layout.ordered:
            self._uncentre_intercepts(component.location, self.layout.base)
        reference = nonparallel_reference(component, self.moments)
        for j, cut in enumerate(cuts):
            self._mix[cut, cuts[:j]] = 1.0
            self._mix[cut] += self._at_mean(component.location) + self._at_mean(free)
            self._mix[cut] += self._at_mean(free, j, reference) - self._at_mean(free, 0, reference)
            if j:
                self._stretch[cut] = -self._at_mean(component.gaps, j - 1)

        log_scale = self._at_mean(component.scale)
        # A shared coefficient cannot follow each class's scale.
        shares = len(self.layout.components) > 1 and any(not p.latent_class for p in parameters)
        if shares or not self._centres_scales:
            log_scale = np.zeros(self.size)
        for linear in (component.location, free):
            if linear is not None:
                self._rescale[linear.entries[2]] = log_scale
        self._rescale[cuts] = log_scale
        for term in component.random:
            self._rescale[term.sd] = -self._at_mean(term.sd_shift) * self._centres_scales
            if term.log_mean is None:
                self._rescale[term.sd] += log_scale
            else:
                constant = term.log_mean.entries[2, 0]
                self._mix[constant] += log_scale - self._at_mean(term.log_mean)
                self._offset[constant] = -np.log(_size(self.moments, term.column))

    @property
    def rescaled(self) -> Array:
        """Which parameters the centring of a scale or an sd multiplies."""
        return np.any(self._rescale != 0, axis=1)

    def with_plain_slopes(self, columns: dict[int, int]) -> "Space":
        """The same space, but with these lognormals' log-means as slopes on their `columns`."""
        other, places = copy.copy(self), list(columns)
        other._mix, other._per_unit = self._mix.copy(), self._per_unit.copy()
        other._mix[places], other._offsets = np.eye(self.size)[places], False
        other._per_unit[places] = [1 / _size(self.moments, column) for column in columns.values()]
        return other

    def wall(self, vector: Value) -> Value:
        """The least valid gaps, at their places in a vector that is otherwise 0.

        It reads only slopes, which are the same in open and free parameters.
        """
        if not self.walls:
            return 0.0
        at, least, worst = raw(vector), np.zeros(self.size), []
        for wall in self.walls:
            needs = wall.needs(at)
            worst.append(needs.argmax(axis=1))
            least[wall.gaps] = np.maximum(needs.max(axis=1), 0.0)

        def pullback(g: Array) -> tuple[Array]:
            pulls = [
                (g * (least > 0))[wall.gaps] @ wall.jacobian(at, np.arange(len(rows)), rows)
                for wall, rows in zip(self.walls, worst, strict=True)
            ]
            return (np.sum(pulls, axis=0),)

        return tape.record(least, (vector,), pullback)

    def constrain(self, vector: Value, signed_sds: bool = False) -> tuple[Value, Value]:
        """Open to free parameters, and the log-Jacobian. Take any wall off the gaps first.

        With `signed_sds` an sd is the size of its open parameter, so 0 is an ordinary optimum.
        """
        at, positive, shares = raw(vector), (..., self._positive), (..., self.correlations)
        free, slope, bend = at.copy(), np.ones(at.shape), np.zeros(at.shape)
        scaled = at[positive] / self._softness
        free[positive] = self._softness * np.logaddexp(0.0, scaled)
        slope[positive] = rise = special.expit(scaled)
        bend[positive] = (1 - rise) / self._softness
        if len(self.correlations):
            free[shares] = share = special.expit(at[shares])
            slope[shares], bend[shares] = share * (1 - share), 1 - 2 * share
        log_jacobian = tape.record(np.log(slope).sum(), (vector,), lambda g: (g * bend,))
        if signed_sds:
            signed = at[..., self.sds]
            free[..., self.sds], slope[..., self.sds] = np.abs(signed), np.copysign(1.0, signed)
        return tape.record(free, (vector,), lambda g: (g * slope,)), log_jacobian

    def unconstrain(self, free: Array, signed_sds: bool = False) -> Array:
        """The inverse of `constrain`."""
        vector, scaled = free.copy(), free[self._positive] / self._softness
        with np.errstate(divide="ignore"):
            vector[self._positive] = self._softness * (scaled + np.log(-np.expm1(-scaled)))
        vector[self.correlations] = special.logit(free[self.correlations])
        if signed_sds:
            vector[self.sds] = free[self.sds]
        return vector

    def natural(self, free: Value) -> Value:
        """Free to natural parameters, for one vector or a row of each. Add any wall first."""
        result = coefficients = free * self._per_unit
        if self._stretches:
            result = result * tape.exp(coefficients @ self._stretch.T)
        result = result @ self._mix.T
        if self._offsets:
            result = result + self._offset
        if self._rescales:
            result = result * tape.exp(coefficients @ self._rescale.T)
        if len(self.correlations):
            terms = self.layout.random
            root = correlation_root(terms, lambda i: free[..., i] * 2.0 - 1.0, partial=True)
            changes = [
                ((..., index), sum(root[k][i] * root[j][i] for i in root[j]) - free[..., index])
                for k, term in enumerate(terms)
                for j, index in term.correlations
            ]
            result = tape.add_at(result, changes)
        return result

    def natural_within_walls(self, free: Value) -> Value:
        """Natural parameters when each free gap is the slack beyond its wall, as in the graph."""
        return self.natural(free + self.wall(free) if self.walls else free)

    def lifted(self, free: Array) -> Array:
        """Free parameters with each whole gap raised, if need be, to clear its wall."""
        result = free.copy()
        result[self.gaps] = np.maximum(free, self.wall(free) + _LEAST_GAP)[self.gaps]
        return result


def _size(moments: Moments, column: int) -> float:
    """How large a column's values are. A random slope acts on it uncentred."""
    return 1.0 if moments.binary[column] else float(np.hypot(moments.mean, moments.sd)[column])


def _units(layout: Layout, moments: Moments) -> Array:
    def unit(part: str, column: int) -> float:
        if column < 0 or part == "random_log_sd":
            return 1.0
        return _size(moments, column) if part == "random_sd" else moments.unit[column]

    return np.array([unit(parameter.part, parameter.column) for parameter in layout.parameters])
