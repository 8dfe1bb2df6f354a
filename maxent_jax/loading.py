"""Reading back what a result, a portfolio or a book saved."""

import math
from typing import Any

from .compiling.calls import public
from .core.errors import InputError
from .core.files import PathLike
from .portfolio.results.portfolio import Portfolio
from .portfolio.results.record import decode_portfolio
from .results.encoding import decode_record
from .results.result import Result
from .saving import archive, components
from .saving.archive import Arrays


@public
def load(path: PathLike, custom: Any = None) -> Any:
    """Read the `Result`, the `Portfolio` or the `Book` that its `save` wrote.

    Args:
        path: The file.
        custom: Code of your own that the model uses: a function, an entropy, a variance or a
            network, a list of them, or a mapping by name. It must give the log-likelihood that was
            saved.

    Returns:
        The `Result`, the `Portfolio` or the `Book`.

    Raises:
        InputError: If the file is damaged or from a newer release, or `custom` is not the code that
            it was saved with.

    Example:
        >>> result = mj.fit(mj.Model(), mj.example_returns())
        >>> result.save("euro.mj")
        >>> mj.load("euro.mj").loglik == result.loglik
        True
    """
    manifest, arrays = archive.read(path)

    def result(manifest: dict[str, Any], arrays: Arrays) -> Result:
        loaded = Result(decode_record(manifest, arrays, custom))
        if components.custom_parts(manifest["model"]) and not math.isclose(
            loaded.log_densities.sum(), loaded.loglik, abs_tol=1e-6 * loaded.nobs
        ):
            raise InputError(
                "what was passed as custom= is not what was saved: the likelihood differs"
            )
        return loaded

    try:
        if "book" in manifest:
            from .book.book import from_record
            from .book.record import decode_book

            return from_record(decode_book(manifest["book"], arrays))
        if "portfolio" in manifest:
            return Portfolio(decode_portfolio(manifest["portfolio"], arrays, result))
        return result(manifest, arrays)
    except InputError:
        raise
    except (KeyError, IndexError, TypeError, ValueError, AttributeError, OverflowError) as error:
        raise archive.damaged_file_error(path, error) from error
