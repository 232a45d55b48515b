"""Every public name says what it computes, describes each parameter and port, and has an example that holds."""

import doctest
import inspect
import re

import attrs
import pytest

from stillwave import blocks, diagrams, solvers
from stillwave.solvers.checks import Number, Numbers
from stillwave.solvers.hyperbolic.kernels import ControllerKernels, ObserverKernels
from stillwave.solvers.traffic.riemann import RiemannForm
from support import RETURNED

NAMES = {
    f"{package.__name__.removeprefix('stillwave.')}.{name}": getattr(package, name)
    for package in (solvers, blocks, diagrams)
    for name in package.__all__
}
# Users receive these, and do not import them.
RECEIVED = (ControllerKernels, ObserverKernels, RiemannForm)
NAMES |= {kind.__name__: kind for kind in RECEIVED}
every_name = pytest.mark.parametrize("name", NAMES)


def entries(docstring, heading):
    """The `name: text` entries under a heading such as "Args:"."""
    section = re.search(rf"^{heading}:\n((?:(?: .*)?\n)+)", inspect.cleandoc(docstring or "") + "\n", re.MULTILINE)
    found = re.findall(r"^    \**(\w+)[^:\n]*:(.*(?:\n {5,}.*)*)", section[1] if section else "", re.MULTILINE)
    return {name: " ".join(text.split()) for name, text in found}


def parameters(function):
    return [name for name in inspect.signature(function).parameters if name not in ("self", "cls")]


def methods(kind):
    """Its public methods and properties, without those that every block or every exception has."""
    common = blocks.Block if issubclass(kind, blocks.Block) and kind is not blocks.Block else Exception
    for name in sorted(set(dir(kind)) - set(dir(common))):
        member = getattr(kind, name)
        is_code = inspect.isfunction(member) or inspect.ismethod(member) or isinstance(member, property)
        if is_code and not name.startswith("_"):
            yield name, member


def undescribed(function, docstring):
    described = entries(docstring, "Args")
    taken = parameters(function)
    missing = [name for name in taken if not described.get(name)]
    return missing + [f"{name} (not a parameter)" for name in described if name not in taken]


@every_name
def test_every_parameter_is_described(name):
    value = NAMES[name]
    is_an_error = inspect.isclass(value) and issubclass(value, Exception)
    if not (is_an_error or value in RECEIVED or value.__name__ in RETURNED):
        assert not undescribed(value, value.__doc__)
    for method, member in methods(value) if inspect.isclass(value) else ():
        assert inspect.getdoc(member), method
        assert isinstance(member, property) or not undescribed(member, inspect.getdoc(member)), method


@pytest.mark.parametrize("name", [name for name, value in NAMES.items() if attrs.has(value)])
def test_a_parameter_is_described_with_its_unit(name):
    described = entries(NAMES[name].__doc__, "Args") | entries(NAMES[name].__doc__, "Attributes")
    for field in attrs.fields(NAMES[name]):
        rule = field.validator.each if isinstance(field.validator, Numbers) else field.validator
        if field.init and isinstance(rule, Number) and rule.unit:
            assert f"in {rule.unit}" in described[field.alias], field.alias
        assert field.name.startswith("_") or not field.init or field.alias in described, field.alias


@pytest.mark.parametrize("name", [name for name, value in NAMES.items() if attrs.has(value) and hasattr(value, "port")])
def test_every_port_is_described(name):
    block = NAMES[name]
    for heading, kind in (("Inputs", blocks.Input), ("Outputs", blocks.Output)):
        declared = {port for port in dir(block) if isinstance(inspect.getattr_static(block, port), kind)}
        assert declared <= entries(block.__doc__, heading).keys(), heading


@every_name
def test_the_examples_hold(name, tmp_path, monkeypatch):
    """An example imports what it uses, so that it can be pasted."""
    monkeypatch.chdir(tmp_path)
    assert ">>>" in NAMES[name].__doc__
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    for example in doctest.DocTestFinder().find(NAMES[name], globs={}):
        runner.run(example)
    assert runner.tries
    assert not runner.failures


def test_an_undescribed_parameter_is_found():
    def scaled(value, factor, *, offset=0):
        """Scale a value.

        Args:
            value: In m.
                It may go on.
            shift: Gone.

        Returns:
            factor: Not a description of the parameter.
        """

    assert undescribed(scaled, scaled.__doc__) == ["factor", "offset", "shift (not a parameter)"]
