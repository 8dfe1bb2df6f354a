"""Reading back what a result or a portfolio saved."""

import math
from typing import Any

from ..core.errors import InputError
from ..core.files import PathLike
from ..saving import archive, components
from ..saving.labels import Arrays
from . import portfolio_record, saved
from .portfolio import Portfolio
from .result import Result


def load(path: PathLike, custom: Any = None) -> Any:
    """Read the `Result` or the `Portfolio` that its `save` wrote.

    Args:
        path: The file.
        custom: Code of your own that the model uses: a function, an entropy, a variance or a
            network, a list of them, or a mapping by name. It must give the
            log-likelihood that was saved.
    """
    manifest, arrays = archive.read(path)

    def result(manifest: dict[str, Any], arrays: Arrays) -> Result:
        found = Result(saved.decode(manifest, arrays, custom))
        if components.custom_parts(manifest["model"]) and not math.isclose(
            found.log_densities.sum(), found.loglik, abs_tol=1e-6 * found.nobs
        ):
            raise InputError(
                "what was passed as custom= is not what was saved: the likelihood differs"
            )
        return found

    try:
        if "portfolio" in manifest:
            return Portfolio(portfolio_record.decode(manifest["portfolio"], arrays, result))
        return result(manifest, arrays)
    except InputError:
        raise
    except (KeyError, IndexError, TypeError, ValueError, AttributeError) as error:
        raise archive.damaged(path, error) from error
