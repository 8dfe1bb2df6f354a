"""What arch, rugarch and the literature call our choices, for the message that refuses a name."""

import re
from collections.abc import Collection

_OURS = {
    "variance": {
        "sgarch": "garch",
        "gjrgarch": "gjr",
        "csgarch": "component",
        "cgarch": "component",
        "nagarch": "ngarch",
    },
    "density": {
        "norm": "normal",
        "gaussian": "normal",
        "std": "t",
        "studentst": "t",
        "sstd": "skewt",
        "skewstudent": "skewt",
        "generalizederror": "ged",
    },
    "correlation": {"ccc": "constant"},
    "copula": {"gaussian": "normal", "mvnorm": "normal", "mvt": "t"},
}
_RECIPES = {"variance": dict.fromkeys(("tarch", "tgarch"), "'aparch' with delta fixed at 1")}


def ours_for(argument: str, value: object, choices: Collection[str]) -> str | None:
    """What to ask for in place of a name that is not among the choices, if that is known."""
    if not isinstance(value, str):
        return None
    name = _letters(value)
    known = {_letters(choice): choice for choice in choices} | _OURS.get(argument, {})
    if known.get(name) in choices:
        return repr(known[name])
    return _RECIPES.get(argument, {}).get(name)


def _letters(name: str) -> str:
    return re.sub(r"[-_ ']", "", name.lower())
