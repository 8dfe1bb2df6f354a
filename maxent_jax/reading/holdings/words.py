"""What the headers and the labels of a table of holdings say."""

import enum
import functools
import re
import unicodedata

from ..vocabulary import plain

WEIGHTS, VALUES, QUANTITIES = "weights", "market values", "quantities"
"""The terms in which a table says how much is held."""


class Field(enum.Enum):
    """What a column holds."""

    WEIGHT = enum.auto()
    VALUE = enum.auto()
    QUANTITY = enum.auto()
    POSITION = enum.auto()
    """Usually a quantity, though some people head their weights so."""
    AMOUNT = enum.auto()
    """A weight, a value or a quantity. Only the numbers can show which."""
    DV01 = enum.auto()
    FIGURE = enum.auto()
    """Any other number of a position, such as its price, its cost or its gain."""
    SYMBOL = enum.auto()
    DESCRIPTION = enum.auto()
    CLASS = enum.auto()
    ACCOUNT = enum.auto()
    CURRENCY = enum.auto()
    LOCAL_CURRENCY = enum.auto()
    """That of the market, in a table whose values may be in another."""
    EXCHANGE_RATE = enum.auto()
    MULTIPLIER = enum.auto()
    SIDE = enum.auto()
    TERM = enum.auto()
    """How long it is held, or lasts. That may be "short" too."""
    DATE = enum.auto()
    TRADE = enum.auto()
    """What only a list of transactions has."""
    UNKNOWN = enum.auto()


SIZES = (Field.WEIGHT, Field.VALUE, Field.QUANTITY, Field.POSITION, Field.AMOUNT)
"""The fields that say how much is held."""
HEADS = (*SIZES, Field.DV01)
"""The fields that show a row to be the header."""
NAMES = (Field.SYMBOL, Field.DESCRIPTION)


def _pattern(text: str) -> re.Pattern[str]:
    """A pattern for `plain` words, which have no accents."""
    letters = (c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    return re.compile("".join(letters), re.VERBOSE)


_CURRENCIES = (
    "usd|eur|gbp|jpy|chf|cad|aud|nzd|hkd|sgd|cny|cnh|sek|nok|dkk|pln|czk|huf|brl|mxn|inr|krw|twd"
    "|zar|ils"
)
_PERCENT = r"(?:percent|percentage|pct|prozent)"
_WHOLE = (
    r"(?:acct|account|portfolio|nav|net\ assets?|assets|fund|total|holdings|capital|equity|aum)"
)
_OTHER = _pattern(
    r"""\b(?:gains?|loss|pnl|p\ l|pl|chg|chng|change|cost|basis|book|avg|average|yield|returns?
    |outstanding|unreali[sz]ed|prior|previous|dividends?|benchmark|active|income|par|face|accrued
    |purchase|bought|cap|capitali[sz]ation)\b|einstand|kaufwert|gewinn"""
)
_FIELDS = {
    Field.TRADE: r"^(?:trans\w*\ (?:type|date|code)|action|buy\ sell|t\ price|settlement\ date)$",
    Field.WEIGHT: rf"""weight(?!ed)|gewicht|poids|\bpeso\b|allocation|pondera|\bwe?gh?t\b|^wt\b
        |^(?:part|anteil|share|target|{_WHOLE})?\ ?{_PERCENT}$|^participação|^anteil$
        |\b{_PERCENT}\ (?:of\ |to\ )?(?:the\ |total\ )?(?:{_WHOLE}|market\ value)\b
        |ウエイト|ウェイト|構成比|組入比率|純資産比率|权重|權重|占净值|비중""",
    Field.DV01: r"^(?:net\ )?(?:dv\ ?01|pv\ ?01|bpv|pvbp)\b",
    Field.FIGURE: _OTHER.pattern,
    Field.EXCHANGE_RATE: r"^fx\ ?rate\ to\ base$",
    Field.VALUE: r"""\b(?:market|mkt|current|position|total|fair|holdings?)\ ?val(?:ue)?\b|^mv\b
        |marktwert|kurswert|valorisation|valor\ de\ mercado|valor\ atualizado|controvalore
        |評価額|時価|市值|평가금액""",
    Field.QUANTITY: r"""\b(?:qty|quantity|quantities|shares|shs|units|contracts|qtde?
        |share\ (?:count|balance)|quantidade|quantité|quantità|cantidad|anzahl|stücke?|stückzahl
        |stk|menge|bestand|aantal|antal|nominale?|títulos|nombre\ de\ titres|liczba
        |ilość|количество)\b
        |^(?:count|number|nb|number\ held|lots?|volume|coins)$|数量|株数|口数|股数|持股|수량""",
    Field.POSITION: r"^(?:net\ )?(?:positions?|pos|holdings?|held)(?:\ size)?$",
    Field.AMOUNT: rf"""^(?:net\ )?(?:value|amount|exposure|notional|size|balance|wert|betrag|valeur
        |montant|valor|waarde)(?:\ in)?(?:\ (?:{_CURRENCIES}|base))?$""",
    Field.MULTIPLIER: r"^(?:mult|(?:contract\ )?multiplier|contract\ size|(?:big\ )?point\ value)$",
    Field.SIDE: r"^(?:side|long\ short|l\ s|b\ s|direction|pay\ rec(?:eive)?)$",
    Field.TERM: r"\b(?:term|duration|holding\ period|maturity)\b",
    Field.DATE: r"""^(?:(?:report|holdings?|rebalanc\w+|effective)\ )?
        (?:dates?|datum|data|fecha|日付|日期|as\ of(?:\ date)?)$""",
    Field.CLASS: r"""^(?:(?:asset|security|instrument|investment)\ (?:class|category|type)|sector
        |anlageklasse)$""",
    Field.ACCOUNT: r"^(?:client\ )?(?:account|acct)(?:\ (?:number|name|no|id|name\ number))?$",
    Field.CURRENCY: r"^(?:currency(?:\ primary)?|ccy|währung|devise|moneda)$",
    Field.LOCAL_CURRENCY: r"^(?:market|local|trading|quote|price)\ (?:currency|ccy)$",
    Field.SYMBOL: r"""ticker|symbol|コード|代码|^(?:local\ code|stock\ code|code|código
        |isin|wkn|cusip|ric|index|assets?|(?:financial\ )?instrument|titel)$""",
    Field.DESCRIPTION: r"""description|bezeichnung|銘柄|名称
        |^(?:(?:security|investment|company|holding|stock|asset)\ )?name$
        |^(?:company|security|stock|issuer?|product|ação)$""",
}
_SCALES = {
    1e3: "000 000s k thousand thousands",
    1e6: "m mm mn mio million millions",
    1e9: "bn billion billions",
}
_PATTERNS = {field: _pattern(text) for field, text in _FIELDS.items()}
_PRICE = _pattern(r"\b(?:price|px|close|last|kurs|preço|prix|precio)\b")


def _words(text: str) -> str:
    return plain(text.replace("%", " percent "))


@functools.lru_cache(maxsize=4096)
def field_of(header: str) -> Field:
    """The field that a header announces. A long text is a title or a note, and announces none."""
    text = _words(header[:200])
    if len(text.split()) > 8 or header.endswith(":"):
        return Field.UNKNOWN
    announced = next((field for field, known in _PATTERNS.items() if known.search(text)), None)
    return announced or (Field.FIGURE if _PRICE.search(text) else Field.UNKNOWN)


def is_for_comparison(header: str) -> bool:
    """Whether a weight is not the portfolio's own of today, as a benchmark's is not."""
    return _OTHER.search(_words(header)) is not None


def says_percent(header: str) -> bool:
    """Whether a header says that its numbers are percentages."""
    return re.search(_PERCENT, _words(header)) is not None


def names_a_currency(text: str) -> bool:
    """Whether a header or a cell says in which money it is counted."""
    return bool(currency_in(text))


def currency_in(text: str) -> str:
    """The code of the currency that a header or an amount names, "$", "base", or else nothing."""
    match = re.search(rf"(?i)(?<![a-z])(?:{_CURRENCIES}|base)(?![a-z])|[$€£¥₹₩]", text)
    said = match[0].upper().replace("BASE", "base") if match else ""
    return {"€": "EUR", "£": "GBP", "¥": "JPY", "₹": "INR", "₩": "KRW"}.get(said, said)


def scale_in(header: str) -> float:
    """What a header's numbers count, as thousands do under "Value ('000)"."""
    words = re.sub(rf"\b(?:{_CURRENCIES})", "", plain(header)).split()
    return next((scale for scale, names in _SCALES.items() if set(names.split()) & {*words}), 1.0)


def is_a_currency(text: str) -> bool:
    """Whether a text is the code of a common currency."""
    return len(text) == 3 and text.isupper() and text.lower() in _CURRENCIES.split("|")


def names_a_price(header: str) -> bool:
    """Whether a header names today's price, and not a cost or a change."""
    text = _words(header)
    return (
        bool(_PRICE.search(text))
        and not re.search(rf"{_PERCENT}|strike|date|open|entry|trade", text)
        and not _OTHER.search(text)
    )


def is_short(side: str) -> bool:
    """Whether a cell says that its position is short."""
    return plain(side) in ("short", "s", "sell", "sold")


def is_an_option(cell: str) -> bool:
    """Whether a cell says that its position is an option on the asset, and not the asset."""
    return (
        re.fullmatch(r"(?:(?:equity|stock|put|call) )?options?|puts?|calls?|opt", plain(cell))
        is not None
    )


def _made_of(needed: str, others: str) -> re.Pattern[str]:
    """A label that has one of the `needed` words, and besides only `others`."""
    any_word = rf"(?:{needed}|{others})"
    return _pattern(rf"(?:{any_word}\ )*(?:{needed})(?:\ {any_word})*")


_CASH = _made_of(
    r"""cash|money\ market|pending\ activity|net\ (?:other|current)\ assets|us\ dollars?|fcash|kasse
    |bargeld|barmittel|barbestand|liquidität|liquidités|liquidità|efectivo|caixa|現金|现金|현금""",
    rf"""{_CURRENCIES}|and|or|in|at|held|equivalents?|investments|balances?|collateral|margins?|other
    |sweep|funds?|reserves?|position|account|bank|free|net|settled|available|uninvested|core""",
)
_MONEY_FUND = _pattern(r"money\ market|govt\ cash|trsy\ oblig|csh\ fnd|deposit\ sweep")
_TOTAL = _made_of(
    r"(?:sub)?totals?|totale|totaal|sum|summe|gesamt\w*|合計|合计|总计|합계|итого",
    rf"""{_CURRENCIES}|account|acct|grand|sub|portfolio|positions?|holdings?|weights?|net|assets
    |market|value|of|all|fund|quantidade|teórica|theoreth?ical|quantity""",
)


def is_cash(symbol: str, description: str, classes: list[str]) -> bool:
    """Whether a row is cash or a money-market fund. CASH is also the ticker of a bank."""
    said = [plain(text[:80]) for text in (description, *classes)]
    if any(map(_CASH.fullmatch, said)) or _MONEY_FUND.search(said[0]):
        return True
    if re.fullmatch(r"[A-Z]{3}XX\**|\w+\*\*", symbol):  # Money funds, and Fidelity's core position.
        return True
    return bool(_CASH.fullmatch(plain(symbol[:80]))) and not (symbol == "CASH" and description)


def names_a_total(label: str) -> bool:
    """Whether a label says "total" and little else, as the name of a company or a fund does not."""
    return _TOTAL.fullmatch(plain(label[:80])) is not None
