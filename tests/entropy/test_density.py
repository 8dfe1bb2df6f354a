"""Densities against reference values, closed forms and adaptive quadrature."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import maxent_jax as mj
from tests.support import differences, reference

REFERENCE = reference("densities")
Z = np.array([-30, -6, -2.0, -0.3, 0, 0.4, 1.5, 5])
LEVELS = np.array([1e-12, 1e-4, 0.01, 0.3, 0.5, 0.8, 0.999])


def named(name, **params):
    return mj.Model(density=name).density.with_params(params)


@pytest.mark.parametrize("case", REFERENCE["cases"], ids=lambda c: f"{c['density']}{c['params']}")
def test_reference_values(case):
    density, z, levels = (
        named(case["density"], **case["params"]),
        REFERENCE["z"],
        REFERENCE["levels"],
    )
    assert_allclose(density.logpdf(z), case["logpdf"], rtol=1e-9, atol=1e-8)
    assert_allclose(density.cdf(z), case["cdf"], rtol=1e-7, atol=1e-20)
    assert_allclose(density.ppf(levels), case["ppf"], rtol=0, atol=1e-8)
    assert_allclose(density.tail_mean(levels), case["mean_below_ppf"], rtol=0, atol=1e-8)


def normal_m4():
    return integrate.quad(lambda z: np.log1p(z * z) * stats.norm.pdf(z), -40, 40, epsabs=1e-14)[0]


@pytest.mark.parametrize(
    ("name", "params"),
    [("normal", {}), ("tsallis", {"q": 1}), ("kapur", {"c": 0}), ("shannon", {"m4": normal_m4()})],
)
def test_normal(name, params):
    density = named(name, **params)
    assert_allclose(density.logpdf(Z), stats.norm.logpdf(Z), rtol=1e-9)
    assert_allclose(density.cdf(Z[1:]), stats.norm.cdf(Z[1:]), rtol=1e-9)
    assert_allclose(density.ppf(LEVELS), stats.norm.ppf(LEVELS), atol=1e-9)


@pytest.mark.parametrize("q", [0.375, 0.45, 0.6, 0.61, 0.8, 0.999])
def test_student_t(q):
    df = (1 + q) / (1 - q)
    exact, density = stats.t(df, scale=np.sqrt((df - 2) / df)), named("tsallis", q=q)
    assert_allclose(density.logpdf(Z), exact.logpdf(Z), rtol=1e-8, atol=1e-8)
    assert_allclose(density.cdf(Z[1:]), exact.cdf(Z[1:]), rtol=1e-8)
    assert_allclose(density.ppf(LEVELS), exact.ppf(LEVELS), rtol=1e-8, atol=1e-12)
    assert density.tail_index == pytest.approx(df)
    assert density.moment(4) == pytest.approx(3 + 6 / (df - 4) if df > 4.001 else np.inf)
    assert density.tail_mean(0.05, upper=True) == pytest.approx(-density.tail_mean(0.05))


@pytest.mark.parametrize("q", [1.001, 1.039, 1.041, 1.2, 1.5, 2.0, 3.0])
def test_compact_support_is_a_beta_density(q):
    shape = q / (q - 1)
    edge = np.sqrt(2 * shape + 1)
    exact, density = stats.beta(shape, shape, -edge, 2 * edge), named("tsallis", q=q)
    z = np.linspace(-0.99, 0.99, 9) * min(edge, 6)
    assert_allclose(density.logpdf(z), exact.logpdf(z), atol=1e-8)
    assert_allclose(density.cdf(z), exact.cdf(z), atol=1e-9)
    assert_allclose(density.ppf(LEVELS[1:]), exact.ppf(LEVELS[1:]), atol=1e-8)
    assert density.pdf(1.01 * edge) == 0
    assert_allclose(density.cdf([-2 * edge, 2 * edge]), [0, 1], atol=1e-15)
    if q > 1.04:
        assert_allclose(density.ppf([0, 1]), [-edge, edge])
        assert np.abs(density.sample(20_000)).max() < edge


def huber(z):
    return jnp.where(jnp.abs(z) < 1, z * z / 2, jnp.abs(z) - 0.5)


MIXTURES = {
    "skewed compact": lambda: named("tsallis", m3=0.02, q=1.6),
    "Rockinger-Jondeau": lambda: mj.MaxEnt("shannon", ["z3", "z4"], support=(-8, 8)).with_params(
        {"m3": -0.5, "m4": 6.0}
    ),
    "thin quartic": lambda: mj.MaxEnt("shannon", ["z3", "z4"]).with_params({"m3": 0.1, "m4": 2.4}),
    "Burg": lambda: mj.MaxEnt("burg", ["ratio", "arctan2"], support=(-6, 9)),
    "Laplace-like": lambda: mj.MaxEnt("kapur", [jnp.abs]).with_params({"abs": 0.73}),
    "kinked": lambda: mj.MaxEnt("shannon", [mj.Moment(huber, "h", 0.41, kinks=(-1, 1))]),
}


@pytest.mark.parametrize("name", MIXTURES)
def test_constraints_by_adaptive_quadrature(name, x64):
    density = MIXTURES[name]()
    multipliers, basis = density.multipliers, density.basis
    terms = jax.jit(lambda z: basis(z) * jnp.exp(density.dual().log_density(multipliers, z)))
    low, high = np.clip(density.ppf([0, 1]), -60, 60)
    found, _ = integrate.quad_vec(
        lambda z: np.asarray(terms(z)), low, high, points=[-1, 0, 1], epsabs=1e-10
    )
    assert_allclose(found, [1, 0, 1, *density.targets], atol=1e-8)


@pytest.mark.parametrize(("name", "shape", "at"), [("tsallis", "q", 1.0), ("kapur", "c", 0.0)])
@pytest.mark.slow
def test_smooth_through_shannon(name, shape, at, x64):
    def values(p):
        return named(name).with_params({"m3": p[0], shape: p[1]}).logpdf(Z[2:-1])

    both = jax.jit(lambda p: (jax.jacfwd(values)(p), jax.jacfwd(jax.jacfwd(values))(p)))
    points = [at, at + 1e-9, at - 1e-9, at + 1e-3] + ([1.04, 1.5, 2.2] if shape == "q" else [])
    for value in points:
        point = np.array([0.01, value])
        first, second = both(point)
        assert_allclose(first, differences(values, point), rtol=1e-6, atol=1e-7)
        assert_allclose(second, differences(lambda p: both(p)[0], point), rtol=1e-5, atol=1e-6)


@pytest.mark.slow
def test_cdf_ppf_and_tail_mean_are_differentiable(x64):
    def values(p):
        density = named("kapur").with_params({"m3": p[0], "c": p[1]})
        return jnp.stack([density.cdf(p[2]), density.ppf(p[3]), density.tail_mean(p[3])])

    jacobian, density = jax.jit(jax.jacrev(values)), named("kapur", m3=0.01, c=4.0)
    for point in ([0.01, 4.0, -1.0, 0.05], [0.01, 4.0, 0.0, 0.5], [0.01, 4.0, 2.0, 0.9]):
        found = jacobian(np.array(point))
        assert_allclose(found, differences(values, point), rtol=1e-6, atol=1e-8)
        assert found[0, 2] == pytest.approx(density.pdf(point[2]))


def test_ppf_inverts_cdf_for_random_shapes():
    rng = np.random.default_rng(0)
    for name, shape, low, high in [
        ("shannon", "m4", 0.4, 0.6),
        ("tsallis", "q", 0.4, 2),
        ("kapur", "c", -1, 99),
    ]:
        for _ in range(15):
            density = named(name, m3=rng.uniform(-0.05, 0.05), **{shape: rng.uniform(low, high)})
            assert_allclose(density.cdf(density.ppf(LEVELS[1:])), LEVELS[1:], rtol=1e-9)


def test_samples_are_exact_quantiles_of_normal_draws(x64):
    density = named("tsallis", m3=0.02, q=0.6)
    draws = density.sample(20_000, seed=3)
    levels = special.ndtr(np.asarray(jax.random.normal(jax.random.key(3), (20_000,))))
    assert_allclose(draws[:16], density.ppf(levels[:16]), atol=1e-9)
    assert stats.kstest(draws[:2000], density.cdf).pvalue > 0.01
    assert not np.array_equal(draws, density.sample(20_000, seed=4))


def test_density_from_sample_moments():
    data = 5 + 3 * np.random.default_rng(0).standard_t(6, 4000)
    z = (data - data.mean()) / data.std()
    density = mj.MaxEnt("shannon", ["z3", "z4"], support=(-8, 8)).match(data)
    assert_allclose([density.moment(3), density.moment(4)], [np.mean(z**3), np.mean(z**4)])


def test_shapes_and_infinities():
    density = named("tsallis")
    assert density.logpdf(np.zeros((2, 3))).shape == (2, 3)
    assert isinstance(density.cdf(0.0), float)
    assert list(density.logpdf([-np.inf, np.inf])) == [-np.inf, -np.inf]
    assert_allclose(density.cdf([-np.inf, np.inf]), [0, 1], atol=1e-100)
    assert list(density.ppf([0, 1])) == [-np.inf, np.inf]


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: named("shannon", m4=0.38), "no shannon density .* exists"),
        (lambda: named("shannon", m4=0.7), "no shannon density .* exists"),
        (lambda: named("shannon", m3=0.5), "no shannon density .* exists"),
        (lambda: named("tsallis", q=0.3), "variance is infinite"),
        (lambda: named("kapur", c=-4), "no kapur density .* exists"),
        (lambda: mj.MaxEnt("burg"), "bounded support"),
        (lambda: mj.MaxEnt("shannon", ["z3"]), "bounded support"),
        (lambda: mj.MaxEnt("shannon", ["z3", "z4"]), "bounded support"),
        (lambda: mj.MaxEnt("shannon", [jnp.cosh]), "bounded support"),
        (lambda: mj.MaxEnt(support=(-0.5, 1)), "variance 1"),
        (lambda: mj.MaxEnt("shannon", [mj.Moment(huber, "h", 0.41)]), "kinks"),
    ],
)
def test_no_density(build, message):
    with pytest.raises(mj.NoDensityError, match=message):
        build().logpdf(0.0)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: named("tsallis").ppf(1.5), "level must be"),
        (lambda: named("tsallis", q=-1), "q must be above 0"),
        (lambda: named("tsallis", c=1), "no parameter 'c'"),
        (lambda: mj.MaxEnt("renyi"), "entropy must be one of"),
        (lambda: mj.MaxEnt("shannon", ["log", "log"]), "twice"),
        (lambda: mj.MaxEnt("shannon", [lambda z: 3 * z * z]), "linear combination"),
        (lambda: mj.MaxEnt("shannon", [jnp.log]), "not finite"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(mj.InputError, match=message):
        call()
