"""Every example in the README and the manual runs, and the public interface stays as it is."""

import doctest
import inspect
import re
import shlex

import jax
import pytest

import maxent_jax as mj
from tests.support import ROOT
from tools import api_page

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M)


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
@pytest.mark.slow
def test_python_examples(page, tmp_path, monkeypatch, capsys):
    if "from arch" in page.read_text(encoding="utf-8"):
        pytest.importorskip("arch")
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "example"}
    try:
        with jax.numpy_rank_promotion("raise"):
            for block in blocks(page, "python"):
                exec(compile(block, page.name, "exec"), namespace)
    finally:
        jax.config.update("jax_enable_x64", False)
    printed = "".join(capsys.readouterr())
    assert all(shown in printed for shown in blocks(page, "text"))
    assert "mj" in namespace


@pytest.mark.slow
def test_command_examples(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (block,) = blocks(ROOT / "docs" / "command-line.md", "sh")
    for line in block.splitlines():
        command(*shlex.split(line)[1:])
    assert len(list(tmp_path.iterdir())) == 5


def test_each_extension_takes_under_20_lines():
    assert all(block.count("\n") < 20 for block in blocks(ROOT / "docs" / "extending.md", "python"))


def test_the_public_interface_is_pinned():
    assert sorted(api_page.names()) == sorted(mj.__all__)
    assert list(api_page.interface()) == api_page.PINNED.read_text(encoding="utf-8").splitlines()


def test_the_api_page_is_current():
    current = api_page.PAGE.read_text(encoding="utf-8") == api_page.render()
    assert current, "run python -m tools.api_page"


def test_every_public_docstring_stands_alone():
    for name, thing in api_page.documented():
        text = inspect.getdoc(thing)
        assert ">>> " in text and "As for" not in text, name
        if inspect.isfunction(thing):
            described = inspect.signature(thing)
            assert all(f"{key}: " in text for key in described.parameters if key != "self"), name
            assert "Returns:" in text or described.return_annotation is None, name


@pytest.mark.slow
def test_docstring_examples(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(mj, "enable_cache", str)  # It would move the cache of every later test.
    runner, parser, namespace = doctest.DocTestRunner(), doctest.DocTestParser(), {}
    for example in parser.get_examples(api_page.INTRODUCTION):
        exec(example.source, namespace)
    for name, thing in api_page.documented():
        given = namespace | {"__name__": "example"}
        runner.run(parser.get_doctest(inspect.getdoc(thing), given, name, None, None))
    assert runner.tries > 200 and runner.failures == 0
