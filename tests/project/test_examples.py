"""Every example in a docstring runs as a reader would paste it: in an interpreter without names."""

import codeop
import doctest
import importlib
import pkgutil
import re

import pytest

import mplib
import mplib.experiments


def docstrings_with_examples():
    for module in pkgutil.walk_packages(mplib.__path__, "mplib."):
        found = doctest.DocTestFinder().find(importlib.import_module(module.name), globs={})
        yield from (test for test in found if test.examples)


EXAMPLES = {test.name: test for test in docstrings_with_examples()}


@pytest.mark.parametrize("name", EXAMPLES)
def test_an_example_runs_in_an_empty_namespace(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert EXAMPLES[name].globs.keys() <= {"__name__"}
    assert (
        doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(EXAMPLES[name]).failed
        == 0
    )


@pytest.mark.parametrize("name", EXAMPLES)
def test_an_example_has_the_blank_lines_that_the_plain_prompt_needs(name):
    lines = re.findall(r"(?m)^ *(>>>|\.\.\.) ?(.*)$", EXAMPLES[name].docstring)
    pending = []
    for prompt, line in lines:
        assert (prompt == "...") == bool(pending), line
        pending = [] if codeop.compile_command("\n".join([*pending, line])) else [*pending, line]


@pytest.mark.parametrize("package", [mplib, mplib.experiments])
def test_every_public_function_has_an_example(package):
    functions = (getattr(package, name) for name in package.__all__)
    plain = [f for f in functions if callable(f) and not isinstance(f, type)]
    assert [f.__name__ for f in plain if ">>>" not in f.__doc__] == []
