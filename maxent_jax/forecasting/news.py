"""The news impact curve of any variance model."""

import jax
import jax.numpy as jnp

from ..core.arrays import Real, Series
from ..core.precision import run
from ..core.programs import program
from ..dynamics.sample import Anchor, Row
from ..model import Model
from ..model.columns import compiled_form
from ..model.stepping import Recursions, State
from .forecast import last_state


def news_impact(model: Model, x: Series, rows: Row, anchor: Anchor, day: int, shocks: Real) -> Real:
    """The next variance, had the shock on row `day` been each of these, in standard deviations."""
    model, rows = compiled_form(model, rows, len(x))
    past = {name: column[:day] for name, column in rows.items()}
    recursions, state = last_state(model, x[:day], past, anchor, 2)
    return run(_impact, recursions, state, {name: rows[name][day] for name in rows}, shocks)


@program("the news impact")
def _impact(recursions: Recursions, state: State, row: Row, shocks: Real) -> Real:
    law = recursions.predict(state, row)

    def after(z: Real) -> Real:
        residual = jnp.sqrt(law.variance) * z
        typical = recursions.with_measure(row, law, residual, jnp.zeros(()))
        updated = recursions.update(state, typical, law, residual)
        return recursions.predict(updated, row).variance

    return jax.vmap(after)(shocks)
