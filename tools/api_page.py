"""Writes docs/api.md and tests/api.txt from the source: `python -m tools.api_page`."""

import ast
import functools
import inspect
import itertools
import re
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import typer.main

import maxent_jax as mj
from maxent_jax.cli.app import app
from maxent_jax.core.parameters import Component

PAGE = Path(__file__).parents[1] / "docs" / "api.md"
PINNED = PAGE.parents[1] / "tests" / "api.txt"
SECTIONS = {
    "Functions": """fit recommend compare model_grid fit_many fit_portfolio backtest_portfolio
        backtest risk_tests risk_report universe simulate estimate forecast sample_posterior train
        QuantileLoss reweight max_entropy distribution shape_from_free
        read_returns read_frame read_panel example_returns example_currencies load
        enable_cache check_gpu""",
    "Models": """Model ARMA HAR InMean GARCH GJR EGARCH APARCH NGARCH IGARCH EWMA ComponentGARCH
        FIGARCH FIAPARCH MF2 MIDAS QMemory QScore Score RealGARCH
        Pretrained MovingShape NetworkShape""",
    "A variance of your own": "Variance Step Start Solved",
    "Densities": """MaxEnt StudentT SkewT GED Entropy Shannon Tsallis Kapur Burg Moment parameter
        Frozen Status MomentDensity Predictive""",
    "Long memory": "dfa fit_q_gaussian measure_memory calibrate_memory",
    "Books": "Book read_book example_book BookChange",
    "Stress tests": "Scenarios View",
    "Results": """Result Results Backtest Portfolio Dependence Reweighting JointSimulation
        PortfolioBacktest RiskTests RiskReport Universe Posterior Training Simulation Pattern
        Diagnostics Test
        Solution DFA QGaussian Memory Calibration Summary""",
    "Errors and warnings": "InputError NoDensityError ConvergenceWarning DataWarning Note",
}
MEMBERS = {
    "Model": """params with_params replace regime label log_likelihood log_densities
        mean_and_volatility predictive value_at_risk to_free from_free log_jacobian""",
    "Variance": """update start predict label persistence constraints guesses regressors
        sees_density affine smooth exponential observed sees_dates sets_shape""",
    "MaxEnt": """params with_params logpdf pdf cdf ppf tail_mean moment expect tail_index sample
        match multipliers solve""",
    "Predictive": """batch_shape mean variance volatility params logpdf cdf ppf tail_mean sample
        to_numpyro""",
    "Pretrained": "weights cutoff save",
    "Entropy": "psi log_density cutoff",
    "Dependence": "params with_params correlation copula label log_likelihood",
    "Scenarios": """returns units probabilities weights value_at_risk shortfall contributions stress
        reverse_stress plain views relative_entropy effective_size compare summary plot optimise""",
    "Pattern": "table scales dates",
    "Summary": "as_text as_html",
}
"""The public members of these classes. Another component has none, and any other class has all."""
INTRODUCTION = """# API

<!-- `python -m tools.api_page` writes this page from the docstrings. -->

The public interface is the names in `maxent_jax.__all__`, with the members shown here, the command
line and the saved format. A program written against it keeps working in later releases.

Any function raises `InputError`, which is a `ValueError`, for an argument that it cannot use. The
examples run as tests, after these imports:

```pycon
>>> import io, warnings
>>> import equinox as eqx, jax, jax.numpy as jnp, numpy as np
>>> import maxent_jax as mj
```"""


def names() -> list[str]:
    """Every public name, in the order of the page."""
    return " ".join(SECTIONS.values()).split()


def is_built_by_users(name: str) -> bool:
    """Whether a class's constructor is part of the interface."""
    kind = getattr(mj, name)
    return issubclass(kind, Component) or name in (
        *MEMBERS,
        "Moment",
        "QuantileLoss",
        "Frozen",
        "View",
    )


def members(name: str) -> list[str]:
    """The public members of a class."""
    kind = getattr(mj, name)
    if name in MEMBERS or is_built_by_users(name):
        return MEMBERS.get(name, "value" if kind is mj.Frozen else "").split()
    # A base that has no entry of its own is described here.
    bases = [base for base in kind.__bases__ if base.__module__.startswith("maxent_jax.")]
    owners = [kind, *(base for base in bases if base.__name__ not in mj.__all__)]
    keys = {key for owner in owners for key in vars(owner) | inspect.get_annotations(owner)}
    return sorted(key for key in keys if key[0] != "_")


def signature(function: Any) -> str:
    """A function's arguments and their defaults."""
    bare = [p.replace(annotation=p.empty) for p in inspect.signature(function).parameters.values()]
    return str(inspect.Signature(bare))


def documented() -> Iterator[tuple[str, Any]]:
    """Each public function, class and method, by name."""
    for name in names():
        yield name, (thing := getattr(mj, name))
        for member in members(name) if inspect.isclass(thing) else ():
            if inspect.isfunction(value := getattr(thing, member, None)):
                yield f"{name}.{member}", value


def _markdown(docstring: str) -> str:
    """A docstring's sections as lists and blocks of code."""
    text, *sections = re.split(r"^(Args|Returns|Raises|Example):\n", docstring, flags=re.M)
    parts = [
        f"```\n{textwrap.dedent(part)}\n```" if part.startswith("    ") else _inline(part)
        for part in text.strip().split("\n\n")
    ]
    for title, body in zip(sections[::2], sections[1::2], strict=True):
        body = textwrap.dedent(body).strip()
        if title == "Example":
            parts.append(f"```pycon\n{body}\n```")
        elif title == "Returns":
            parts.append(f"**Returns:** {_inline(body)}")
        else:
            items = (item.split(": ", 1) for item in re.split(r"\n(?! )", body))
            form = "- `{}`: {}" if title == "Args" else "**Raises `{}`:** {}\n"
            parts.append("\n".join(form.format(key, _inline(said)) for key, said in items).strip())
    return "\n\n".join(parts)


def _inline(text: str) -> str:
    return " ".join(text.split())


@functools.cache
def _field_docstrings(kind: type) -> dict[str, str]:
    """The strings that follow assignments in a class, which Python itself does not keep."""
    found = {}
    for node in ast.walk(ast.parse(textwrap.dedent(inspect.getsource(kind)))):
        body = node.body if isinstance(node, ast.ClassDef | ast.FunctionDef) else []
        for first, second in itertools.pairwise(body):
            said = second.value if isinstance(second, ast.Expr) else None
            if isinstance(said, ast.Constant) and isinstance(first, ast.Assign | ast.AnnAssign):
                target = re.match(r"\(?(?:self\.)?(\w+)", ast.unparse(first))
                found[target[1] if target else ""] = str(said.value)
    return found


def _entry(title: str, function: Any, docstring: str, level: int) -> str:
    heading = f"{'#' * level} `{title}`"
    if function is not None:
        arguments = re.sub(r"^\(self(, )?", "(", signature(function))
        call = textwrap.fill(title + arguments, 96, subsequent_indent="    ")
        heading += f"\n\n```\n{call}\n```"
    return f"{heading}\n\n{_markdown(inspect.cleandoc(docstring))}"


def _entries(name: str) -> Iterator[str]:
    thing = getattr(mj, name)
    if inspect.isfunction(thing):
        yield _entry(name, thing, thing.__doc__ or "", 3)
        return
    built = is_built_by_users(name) and "Args:" in thing.__doc__
    yield _entry(name, thing.__init__ if built else None, thing.__doc__, 3)
    methods, fields = [], []
    for member in members(name):
        value = getattr(thing, member, None)
        if inspect.isfunction(value):
            methods.append(_entry(f"{name}.{member}", value, inspect.getdoc(value) or "", 4))
            continue
        computed = isinstance(value, property | functools.cached_property)
        said = inspect.getdoc(value) if computed else _field_docstrings(thing).get(member)
        fields.append(f"- `.{member}`" + (f": {_inline(said)}" if said else ""))
    yield from ["Attributes:", "\n".join(fields)] if fields else []
    yield from methods


def render() -> str:
    """The page."""
    parts = [INTRODUCTION]
    for title, listed in SECTIONS.items():
        parts += [f"## {title}", *(part for name in listed.split() for part in _entries(name))]
    return "\n\n".join(parts) + "\n"


def interface() -> Iterator[str]:
    """A line for each name, each public member, and the options of each command."""
    yield "__all__: " + " ".join(mj.__all__)
    for name in names():
        thing = getattr(mj, name)
        if inspect.isfunction(thing):
            yield name + signature(thing)
            continue
        if is_built_by_users(name):
            yield name + signature(thing.__init__)
        for member in members(name):
            value = getattr(thing, member, None)
            yield f"{name}.{member}" + (signature(value) if inspect.isfunction(value) else "")
    for name, command in typer.main.get_command(app).commands.items():
        yield f"{name}: " + " ".join(o for p in command.params for o in p.opts + p.secondary_opts)


if __name__ == "__main__":
    PINNED.write_text("\n".join(interface()) + "\n", encoding="utf-8")
    PAGE.write_text(render(), encoding="utf-8")
