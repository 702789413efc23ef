"""Every public name has a numpydoc docstring, and its example runs."""

import doctest
import inspect
import re

import pytest

import nilcps
from nilcps.likelihood import NilcBandpowers
from support import NOISE, small_config

PUBLIC = {name: getattr(nilcps, name) for name in nilcps.__all__}
# Users get these from other objects, so their constructors are private.
RETURNED = ("Decomposition", "Results", "Weights", "IlcMaps", "InputError")
OF_A_FOLDER = {
    "Results": nilcps.Results,
    "open_results": nilcps.open_results,
    "NilcBandpowers": NilcBandpowers,
}


def callables():
    for name, value in PUBLIC.items():
        if name not in RETURNED:
            yield pytest.param(value, id=name)
        for method in dir(value) if inspect.isclass(value) else ():
            module = getattr(getattr(value, method, None), "__module__", "") or ""
            if method[0] != "_" and callable(getattr(value, method)) and "nilcps" in module:
                yield pytest.param(getattr(value, method), id=f"{name}.{method}")


def run_example(name, value):
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(value), {}, name, None, 0)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert (failed, attempted > 1) == (0, True)


@pytest.mark.parametrize("function", list(callables()))
def test_each_parameter_is_described_with_its_type(function):
    section = inspect.getdoc(function).partition("Parameters\n----------\n")[2].split("\n\n")[0]
    described = re.findall(r"^(?:\*\*(\w+)|(\w[\w, ]*) : .+)\n    \S", section, re.MULTILINE)
    names = [name for groups in described for name in "".join(groups).split(", ")]
    assert names == [name for name in inspect.signature(function).parameters if name != "self"]


@pytest.mark.parametrize("name", sorted(PUBLIC.keys() - OF_A_FOLDER.keys()))
def test_the_example_runs(name, workdir):
    run_example(name, PUBLIC[name])


@pytest.mark.slow
def test_the_examples_that_open_a_folder_run(workdir):
    likelihood = {"parameters": ["As"], "skies": 2}
    config = small_config(components=[{"name": "cmb", "simulate": "cmb"}, NOISE], splits=2)
    workdir.run(config | {"likelihood": likelihood, "bandpowers": {"edges": [2, 7, 13]}})
    for name, value in OF_A_FOLDER.items():
        run_example(name, value)
