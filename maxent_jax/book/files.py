"""Books from files, and the example."""

import io
from typing import Any

from ..compiling.calls import public
from ..reading.panels import CURRENCIES
from .book import Book

_POSITIONS = """symbol,quantity,desk
EUR,4000000,Treasury
GBP,-1500000,Treasury
USD,-2000000,Treasury
USD,9000000,Americas
JPY,600000000,Asia
AUD,3500000,Asia
"""


@public
def read_book(positions: Any, *prices: Any, quiet: bool = False, **options: Any) -> Book:
    r"""Read a book from files as they come. Lines on standard error say what was understood.

    Args:
        positions: A plain list, a fund's holdings or a broker's positions, in any format.
        *prices: Wide or long files, files for each symbol or each day, or folders of those.
        quiet: Whether to leave out those lines. Warnings are still given.
        **options: Any other argument of `Book`, such as `currency`, `proxies` and `leave_out`.

    Returns:
        The `Book`.

    Raises:
        InputError: If a file cannot be read, or a position cannot be priced.

    Example:
        >>> mj.example_book().prices.to_csv("rates.csv")
        >>> positions = io.StringIO("symbol,quantity\nJPY,1000000")
        >>> mj.read_book(positions, "rates.csv", currency="GBP", quiet=True).exposures.round()
        symbol
        JPY    4809.0
        Name: exposure, dtype: float64
    """
    listed = prices[0] if len(prices) == 1 and isinstance(prices[0], list | tuple) else prices
    return Book(positions, list(listed), quiet=quiet, **options)


@public
def example_book(**options: Any) -> Book:
    """Make a book of balances in five currencies, on the European Central Bank's rates.

    Args:
        **options: Any other argument of `Book`, such as `end`. The `currency` is EUR by default.

    Returns:
        The `Book`, whose positions have a `desk`.

    Example:
        >>> mj.example_book().exposures.index.tolist()
        ['EUR', 'GBP', 'USD', 'JPY', 'AUD']
    """
    header, rows = CURRENCIES.read_text().split("\n", 1)
    rates = io.StringIO(f"{header.replace(',', ',EUR')}\n{rows}")
    return Book(io.StringIO(_POSITIONS), rates, options.pop("currency", "EUR"), **options)
