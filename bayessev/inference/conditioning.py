"""Sampler coordinates in which group values, and the parameters tied to them, are standard normal
whatever the sds are.

With the likelihood taken as quadratic, those parameters are normal given the sds. Writing them as
that normal's mean plus its root times a coordinate removes the funnel of both the centred and the
non-centred form. It is only a change of variables: the posterior stays exact.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from bayessev.likelihood import tape
from bayessev.likelihood.tape import Array, Value, raw


@dataclass(frozen=True, eq=False)
class Quadratic:
    """A log-likelihood `pull @ q - q @ curvature @ q / 2` in the parameters at `places`.

    q is a parameter times the ratio of its sd to the reference, and `prior` is 1 for a group value
    and 0 otherwise. A one-dimensional `curvature` is a diagonal.
    """

    places: Array
    pull: Array
    curvature: Array
    prior: Array

    def __call__(self, coordinates: Value, ratios: Value) -> tuple[Value, Value]:
        """The parameters, and the log-Jacobian."""
        if self.curvature.ndim == 1:
            spread = tape.inverse_sqrt(ratios * ratios * self.curvature + self.prior)
            return (ratios * self.pull * spread + coordinates) * spread, tape.total(
                tape.log(spread)
            )
        both = self._dense(coordinates, ratios)
        return both[:-1], both[-1]

    def _dense(self, coordinates: Value, ratios: Value) -> Value:
        w, r = raw(coordinates), raw(ratios)
        scaled = self.curvature * r
        root, failed = lapack.dpotrf(r[:, None] * scaled + np.diag(self.prior), lower=True)
        inverse = np.full(root.shape, np.nan) if failed else lapack.dtrtri(root, lower=True)[0]
        whitened_mean = inverse @ (r * self.pull)
        result = np.append((whitened_mean + w) @ inverse, np.log(np.diag(inverse)).sum())

        def pullback(g: Array) -> tuple[Array, Array]:
            d_w = inverse @ g[:-1]
            # The gradient in the whitened precision: through the Cholesky factor, the Jacobian
            # and the mean.
            inner = np.tril(np.outer(w, d_w))
            inner[np.diag_indices(len(w))] = (w * d_w + g[-1]) / 2
            inner += np.outer(d_w, whitened_mean)
            d_ratios = -np.einsum("ji,ji->i", inverse, (inner + inner.T) @ (inverse @ scaled.T))
            return d_w, d_ratios + (d_w @ inverse) * self.pull

        return tape.record(result, (coordinates, ratios), pullback)


@dataclass(frozen=True, eq=False)
class Conditioning:
    """`sd_places` gives each element's sd in the free vector, or -1; `reference` their values."""

    parts: tuple[Quadratic, ...]
    sd_places: Array
    reference: Array

    def __call__(self, vector: Value, free: Value) -> tuple[Value, Value]:
        """The open vector and the log-Jacobian. Only the sds are read from `free`."""
        ratios = tape.concatenate([np.ones(1), free * (1 / self.reference)])
        changes, log_jacobian = [], 0.0
        for part in self.parts:
            coordinates = tape.take(vector, part.places)
            values, own = part(coordinates, tape.take(ratios, self.sd_places[part.places] + 1))
            changes.append((part.places, values - coordinates))
            log_jacobian = own + log_jacobian
        return tape.add_at(vector, changes), log_jacobian
