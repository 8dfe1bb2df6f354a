"""The cache of compiled programs, in memory and on disk."""

import gc
import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import maxent_jax as mj
from maxent_jax.compiling import cache, calls, directory, executables, names, notices, programs
from maxent_jax.core.precision import run
from tests.support import ROOT

NORMAL = mj.MaxEnt()


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """An empty cache."""
    monkeypatch.setattr(cache, "_chosen", None)
    monkeypatch.setenv("MAXENT_JAX_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache" / "programs"


@pytest.fixture
def afresh(folder, monkeypatch):
    """Calls a function as a new process would, and also says what was traced and compiled."""
    steps, staged, compiled = [], programs.Staged, executables.Lowered.compile
    monkeypatch.setattr(programs, "Staged", lambda *a: steps.append("trace") or staged(*a))
    monkeypatch.setattr(
        executables.Lowered, "compile", lambda *a, **k: steps.append("compile") or compiled(*a, **k)
    )

    def call(function):
        monkeypatch.setattr(executables, "_in_memory", executables._Recent())
        monkeypatch.setattr(programs, "_trace_of", calls.memoise(64)(lambda *_: programs._Trace()))
        steps.clear()
        return function(), " ".join(steps)

    with cache.pause():
        NORMAL.solve()
    return call


@pytest.fixture
def as_the_command(monkeypatch):
    monkeypatch.setattr(directory, "_source", directory._source_now())


def peak():
    return float(NORMAL.logpdf(0.0))


PEAK = -np.log(2 * np.pi) / 2


def test_a_later_process_does_not_compile(afresh, folder):
    settings = dict(jax.config.values)
    assert afresh(peak) == (PEAK, "trace compile")
    assert afresh(lambda: (peak(), peak())) == ((PEAK, PEAK), "trace")
    assert jax.config.values == settings
    assert not hasattr(os, "getuid") or folder.stat().st_mode & 0o777 == 0o700


@pytest.mark.parametrize(
    "spoil",
    [
        lambda _, own: b"",
        lambda _, own: own[:999],
        lambda _, own: own[:-500] + bytes([own[-500] ^ 1]) + own[-499:],
        lambda other, _: other,
    ],
    ids=["empty", "cut", "one bit", "another program"],
)
def test_a_bad_entry_is_never_loaded_and_is_replaced(afresh, folder, spoil, monkeypatch):
    afresh(lambda: NORMAL.sample(3))
    other = next(folder.iterdir()).rename(folder.parent / "other").read_bytes()
    afresh(peak)
    (entry,) = folder.iterdir()
    entry.write_bytes(spoil(other, entry.read_bytes()))
    with monkeypatch.context() as patch:
        patch.setattr(executables, "_from_bytes", lambda *_: pytest.fail("it was loaded"))
        assert afresh(peak) == (PEAK, "trace compile")
    assert afresh(peak) == (PEAK, "trace")


@pytest.mark.parametrize(
    "change",
    [
        lambda patch: patch.setattr(jax, "__version__", "0"),
        lambda patch: patch.setattr(executables.jaxlib, "__version__", "0"),
        lambda patch: patch.setattr(executables, "_processor", lambda: "another"),
        lambda patch: patch.setenv("XLA_FLAGS", "--xla_cpu_max_isa=AVX"),
    ],
    ids=["jax", "jaxlib", "processor", "flags"],
)
def test_the_key_covers_the_compiler(afresh, change, as_the_command, monkeypatch):
    afresh(peak)
    change(monkeypatch)
    assert afresh(peak) == (PEAK, "trace compile")


def test_the_command_traces_only_after_the_source_has_changed(afresh, as_the_command, monkeypatch):
    assert [afresh(peak), afresh(peak)] == [(PEAK, "trace compile"), (PEAK, "")]
    monkeypatch.setattr(directory, "_source", "as it was before an edit")
    assert [afresh(peak), afresh(peak)] == [(PEAK, "trace")] * 2


def test_a_process_that_has_imported_jax_finds_nothing_by_name():
    directory.open_if_untouched()
    assert not directory.is_open()


@pytest.mark.slow
def test_a_patched_constant_leaves_no_program_for_a_clean_process(folder):
    patch = "from maxent_jax.entropy import dual; dual._MAX_EVALUATIONS = 1\n"
    solve = "import maxent_jax as mj; print(mj.MaxEnt('tsallis').solve().status)\n"
    command = "from maxent_jax.__main__ import main; main()\n"

    def printed(script):
        arguments = [sys.executable, "-c", script, "fit", "--example"]
        return subprocess.run(arguments, cwd=ROOT, capture_output=True, text=True)

    statuses = [int(printed(script).stdout) for script in (patch + solve, solve, patch + solve)]
    assert statuses == [mj.Status.NO_DENSITY, mj.Status.OK, mj.Status.NO_DENSITY]
    assert printed(patch + command).returncode != 0 == printed(command).returncode


@pytest.mark.slow
def test_a_program_from_jaxs_own_cache_is_not_saved_again(folder):
    def quantile(set_up):
        script = f"import maxent_jax as mj; {set_up}; print(mj.StudentT(5.0).ppf(0.01))"
        return float(subprocess.check_output([sys.executable, "-c", script], text=True))

    first = quantile("mj.enable_cache()")
    assert list(folder.rglob("*-cache"))
    for entry in folder.rglob("*.program"):
        entry.unlink()
    assert quantile("mj.enable_cache()") == quantile("pass") == first


def test_a_users_code_is_found_by_what_it_does(afresh):
    def times(factor):
        def scaled(x):
            return factor * x

        scaled.__module__, scaled.__qualname__ = "maxent_jax.entropy.moments", "_cube"
        return lambda: float(run(programs.program("it")(scaled), np.float64(1)))

    assert afresh(times(2.0)) == (2.0, "trace compile")
    assert afresh(times(3.0)) == (3.0, "trace compile")
    assert afresh(times(2.0)) == (2.0, "trace")


def test_only_our_own_code_has_a_name():
    class GARCH(mj.GARCH):
        pass

    def name(*parts, **options):
        return names.name_of(jax.tree.structure(mj.Model(*parts, **options)))

    ours = [name(), name("zero"), name(variance="gjr"), name(shape_dynamics="full")]
    ours += [name(prior="daily"), name(density=mj.MaxEnt("kapur", ["z3"], support=(-9, 9)))]
    assert None not in ours and len(set(ours)) == len(ours)
    assert name(variance=GARCH()) is None
    assert name(shape_dynamics=mj.MovingShape({"m3": lambda z: jnp.tanh(z)})) is None


def test_a_callback_is_not_stored(afresh, folder):
    seen = []

    @programs.program("it")
    def noting(x):
        jax.debug.callback(lambda: seen.append(1))
        return x

    afresh(lambda: run(noting, np.float64(1)))
    assert seen == [1] and not list(folder.iterdir())


def test_one_switch_turns_it_off(afresh, folder, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MAXENT_JAX_CACHE", "off")
    assert [afresh(peak), afresh(peak)] == [(PEAK, "trace compile")] * 2
    assert mj.enable_cache() is None
    assert not list(tmp_path.rglob("*.program")) and not (tmp_path / "off").exists()


@pytest.mark.skipif(not hasattr(os, "getuid"), reason="needs POSIX permissions")
def test_a_folder_that_others_can_write_to_is_not_used(afresh, folder):
    afresh(peak)
    folder.chmod(0o777)
    assert afresh(peak) == (PEAK, "trace compile")
    assert mj.enable_cache(folder.parent) is None
    assert mj.enable_cache(next(folder.iterdir()) / "not a folder") is None


def test_without_posix_permissions_only_the_users_profile_is_trusted(tmp_path, monkeypatch):
    monkeypatch.delattr(os, "getuid", raising=False)
    monkeypatch.setattr(Path, "home", lambda: tmp_path / "me")
    monkeypatch.setenv("LOCALAPPDATA", str(tmp_path / "local"))
    for place, used in (("me/cache", True), ("local/cache", True), ("me/../shared", False)):
        monkeypatch.setattr(cache, "_chosen", tmp_path / place)
        assert (cache.programs_folder() is not None) == used
    assert "in your own profile" in cache.describe_use()


@pytest.mark.parametrize(
    ("name", "value", "steps"),
    [
        ("jax_mock_gpu_topology", "1x1x1", "trace compile"),
        ("jax_default_matmul_precision", "highest", "trace compile"),
        ("jax_compilation_cache_max_size", 2**40, "trace"),
    ],
)
def test_the_key_covers_every_setting_that_is_not_known_to_be_idle(afresh, name, value, steps):
    afresh(peak)
    before = jax.config.values[name]
    jax.config.update(name, value)
    try:
        assert afresh(peak) == (PEAK, steps)
    finally:
        jax.config.update(name, before)


def test_the_folder_is_trimmed_oldest_first(tmp_path):
    for age, name in enumerate(["a.program", "b-cache", "c.program", "notes.txt"]):
        (tmp_path / name).write_bytes(bytes(100))
        os.utime(tmp_path / name, (1e9 - age, 1e9 - age))
    cache.trim(tmp_path, 250)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.program", "b-cache", "notes.txt"]


def test_threads_compile_a_program_once(afresh):
    with ThreadPoolExecutor(4) as pool:
        found = afresh(lambda: list(pool.map(lambda _: peak(), range(4))))
    assert found == ([PEAK] * 4, "trace compile")


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_programs_that_are_dropped_free_their_memory(afresh, monkeypatch):
    def maps_after(powers):
        for power in powers:
            raised = programs.program("it")(lambda x, power=power: jnp.sin(x) ** power)
            assert run(raised, np.float64(1)) == pytest.approx(np.sin(1) ** power)
        gc.collect()
        return Path("/proc/self/maps").read_text().count(" r-xp 00000000 00:00 ")

    monkeypatch.setattr(executables, "MOST_OPERATIONS", 350)
    (few, many), _ = afresh(lambda: (maps_after(range(2, 6)), maps_after(range(6, 26))))
    assert 0 < many <= few + 2 and len(executables._in_memory.programs) == 3


def test_a_progress_bar_wipes_the_notice_on_its_line(monkeypatch, capsys):
    monkeypatch.setattr(notices, "_wait", notices._Wait())
    monkeypatch.setattr(notices, "in_notebook", lambda: False)
    notices._wait.begin("slow")
    notices._wait.show()
    with notices.progress_bar("Testing", 2, True):
        pass
    assert capsys.readouterr().err.startswith(f"\rmaxent-jax: slow\r{' ' * 16}\r\rTesting")


@pytest.mark.parametrize("place", ["terminal", "notebook", "pipe"])
def test_a_long_wait_is_explained_to_someone_watching(place, monkeypatch, capsys):
    monkeypatch.setattr(notices, "_wait", notices._Wait())
    monkeypatch.setattr(notices, "in_notebook", lambda: place == "notebook")
    monkeypatch.setattr(sys.stderr, "isatty", lambda: place == "terminal")
    with notices.explain_wait("quick"):
        pass
    monkeypatch.setattr(notices, "_PATIENCE", 0.0)
    with notices.explain_wait("slow"):
        time.sleep(0.3)
    wiped = f"\rmaxent-jax: slow\r{' ' * 16}\r"
    shown = {"terminal": wiped, "notebook": "maxent-jax: slow\n", "pipe": ""}[place]
    assert capsys.readouterr() == ("", shown)


SCRIPT = """
import sys, jax, maxent_jax as mj
import maxent_jax.cli.commands
from tests.support import sample
result = mj.fit(mj.Model(), sample())
print(result.summary(), result.volatility.sum(), result.diagnostics())
print(result.forecast(10).to_numpy().tolist())
slow = {"scipy.stats", "scipy.special"} & set(sys.modules)
print(jax.config.jax_compilation_cache_dir, slow)
"""


@pytest.mark.slow
def test_processes_share_the_folder_and_agree_to_the_last_digit(folder):
    def start():
        arguments = [sys.executable, "-W", "error", "-c", SCRIPT]
        return subprocess.Popen(arguments, cwd=ROOT, stdout=subprocess.PIPE, text=True)

    first, second = (process.communicate()[0].splitlines() for process in [start(), start()])
    entries = {entry: entry.stat().st_ino for entry in folder.iterdir()}
    later = start().communicate()[0].splitlines()
    assert first[:-1] == second[:-1] == later[:-1] != []
    assert later[-1] == "None set()"
    assert entries == {entry: entry.stat().st_ino for entry in folder.iterdir()}


def test_programs_of_a_user_that_read_different_arguments_are_kept_apart(folder):
    def pair(a, b):
        return 2 * a

    first = programs.program("a test")(pair)

    def pair(a, b):
        return 2 * b

    second = programs.program("a test")(pair)
    assert [run(one, np.float64(1), np.float64(5)) for one in (first, second)] == [2, 10]


def test_programs_of_a_user_that_hold_different_arrays_are_kept_apart(folder):
    for table in (np.arange(5000.0), np.ones(5000)):
        weighted = programs.program("a test")(lambda x, table=table: jnp.sum(x * table))
        assert run(weighted, np.float64(2)) == 2 * table.sum()
