"""Every example in the README and the manual runs, and the public interface stays as it is."""

import inspect
import re
import shlex

import jax
import pytest
import typer.main

import maxent_jax as mj
from maxent_jax.cli.app import app
from tests.support import ROOT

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


def signature(function):
    bare = [p.replace(annotation=p.empty) for p in inspect.signature(function).parameters.values()]
    return str(inspect.Signature(bare))


def public_interface():
    """A line for each name, each documented member, and each option of the command."""
    manual = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    entries = re.findall(
        r"::: (\S+)\.(\w+)\n(?:.*members: (false).*\n|.*\n.*true\n.*\[(.*)\])?", manual
    )
    assert set(mj.__all__) <= {entry[1] for entry in entries}
    yield "__all__: " + " ".join(mj.__all__)
    for module, name, bare, listed in entries:
        thing = getattr(__import__(module, fromlist=[name]), name)
        if inspect.isfunction(thing):
            yield name + signature(thing)
            continue
        if bare or listed:
            yield name + signature(thing.__init__)
        own = [key for key in vars(thing) | inspect.get_annotations(thing) if key[0] != "_"]
        for member in listed.split(", ") if listed else [] if bare else sorted(own):
            value = getattr(thing, member, None)
            yield f"{name}.{member}" + (signature(value) if inspect.isfunction(value) else "")
    for name, command in typer.main.get_command(app).commands.items():
        yield f"{name}: " + " ".join(o for p in command.params for o in p.opts + p.secondary_opts)


def test_the_public_interface_is_pinned():
    pinned = (ROOT / "tests" / "api.txt").read_text(encoding="utf-8").splitlines()
    assert list(public_interface()) == pinned
