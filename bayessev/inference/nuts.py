"""NUTS, by nutpie, on a log density that is roughly standard normal after a linear map."""

import sys
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from bayessev.errors import EstimationError, SpecificationError
from bayessev.likelihood.tape import Array
from bayessev.specification.parts import require_whole
from bayessev.threads import available_cores, one_blas_thread

MAX_TREE_DEPTH = 10
# nutpie's names for what we keep, and ArviZ's.
_STATISTICS = {
    "diverging": "diverging",
    "depth": "tree_depth",
    "maxdepth_reached": "reached_max_treedepth",
    "n_steps": "n_steps",
    "step_size": "step_size",
    "energy": "energy",
    "logp": "lp",
    "mean_tree_accept": "acceptance_rate",
}


@dataclass(frozen=True)
class NutsSettings:
    """`tune` and `target_accept` default to what suits the model: see `run_nuts`."""

    seed: int = 0
    draws: int = 1000
    tune: int | None = None
    chains: int = 4
    target_accept: float | None = None
    progress: bool | None = None

    def __post_init__(self) -> None:
        require_whole("seed", self.seed, 0, 2**63 - 1)
        require_whole("draws", self.draws, 10, 1_000_000)
        require_whole("chains", self.chains, 1, 256)
        if self.tune is not None:
            require_whole("tune", self.tune, 10, 1_000_000)
        if self.target_accept is not None and not 0 < self.target_accept < 1:
            raise SpecificationError(
                f"target_accept={self.target_accept!r} must lie between 0 and 1."
            )


@dataclass(frozen=True, eq=False)
class NutsDraws:
    """`positions` is (chains, draws, parameters), in the density's own coordinates."""

    positions: Array
    statistics: xr.Dataset


def run_nuts(
    density: Callable[[Array], tuple[float, Array]],
    centre: Array,
    factor: Array,
    settings: NutsSettings,
    difficult: bool = False,
) -> NutsDraws:
    """Sample `density`, whose mass lies about `centre` with covariance near `factor @ factor.T`.

    `factor` may cover just the leading parameters. A `difficult` posterior, one that is far from
    normal, gets a longer warm-up, shorter steps and a metric that learns correlations.
    """
    import nutpie  # takes seconds, so only when sampling
    from nutpie.compiled_pyfunc import from_pyfunc

    size, dense = len(centre), len(factor)

    def place(whitened: Array) -> Array:
        position = whitened.copy()
        position[..., :dense] = whitened[..., :dense] @ factor.T
        return position + centre

    def whitened_density(whitened: Array) -> tuple[float, Array]:
        value, gradient = density(place(whitened))
        gradient[:dense] = gradient[:dense] @ factor
        return value, gradient

    model = from_pyfunc(
        size,
        lambda: whitened_density,
        lambda *_: lambda whitened: {"whitened": whitened},
        [np.dtype(float)],
        [(size,)],
        ["whitened"],
        make_initial_point_fn=lambda seed: np.random.default_rng(seed).uniform(-2, 2, size),
    )
    options: dict[str, Any] = {
        "draws": int(settings.draws),
        "tune": int(settings.tune or (500 if difficult else 250)),
        "chains": int(settings.chains),
        "cores": min(int(settings.chains), available_cores()),
        "seed": int(settings.seed),
        "target_accept": settings.target_accept or (0.85 if difficult else 0.8),
        "maxdepth": MAX_TREE_DEPTH,
        "adaptation": "low_rank" if difficult and size <= 400 else "diag",
        "progress_bar": _on_screen() if settings.progress is None else settings.progress,
    }
    with one_blas_thread(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Found chain dimension to be longer")
        running = nutpie.sample(model, save_warmup=False, blocking=False, **options)
        try:
            trace = running.wait()  # not nutpie's own wait, which returns a part-run on Ctrl-C
        except RuntimeError as error:
            raise EstimationError(f"NUTS could not run: {error}. Simplify the model.") from error
        except BaseException:
            running.cancel()
            raise
    statistics = trace["sample_stats"].to_dataset()[list(_STATISTICS)].rename(_STATISTICS)
    return NutsDraws(place(trace["posterior"]["whitened"].to_numpy()), statistics.drop_attrs())


def _on_screen() -> bool:
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
