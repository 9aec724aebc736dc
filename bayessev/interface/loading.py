"""`bs.load`."""

import os
from typing import Any

from bayessev.errors import DataError
from bayessev.estimates import saving, storage
from bayessev.interface.fits import Fit


def load(path: str | os.PathLike[str]) -> Any:
    """The fit that `fit.save` wrote. Loading runs nothing from the file."""
    tree = storage.read_tree(path)
    try:
        if storage.kind_of(tree) == saving.KIND:
            return Fit(saving.restore_estimates(tree))
        from bayessev.interface.latent_classes import restore

        return restore(tree)
    except (KeyError, TypeError, IndexError) as error:
        raise DataError(
            f"The saved fit {str(path)!r} is damaged ({error!r}). Fit it again."
        ) from error
