"""Every public name describes itself: its signature, its types, and a docstring whose example runs."""

import doctest
import inspect
import pickle
import typing

import pytest

import gpubf
from gpubf._api.meaning import Gives
from gpubf._api.methods import METHODS, method
from gpubf._api.options import FitOptions, ImagingOptions, SubspaceOptions
from gpubf._api.signatures import documented
from gpubf._selftest import _cases
from tests.interface import public_names
from tests.scenes import scene

NAMES = public_names()
CALLABLES = [name for name, each in NAMES.items() if inspect.isclass(each) or inspect.isroutine(each)]
# A method that a class inherits or overrides is described where it is first defined.
DESCRIBED = [name for name in CALLABLES if not name.endswith(".structure") or "Weighting" in name]


def _mentions_any(annotation):
    return annotation is typing.Any or any(map(_mentions_any, typing.get_args(annotation)))


@pytest.mark.parametrize("name", CALLABLES)
def test_each_parameter_is_named_typed_and_described(name):
    each = NAMES[name]
    if inspect.isclass(each) and (issubclass(each, BaseException) or inspect.isabstract(each)):
        assert inspect.getdoc(each)
        return
    signature, described = inspect.signature(each), documented(each)
    hints = typing.get_type_hints(each)
    if inspect.isclass(each) and inspect.isfunction(each.__init__):
        hints |= typing.get_type_hints(each.__init__)
    for parameter in signature.parameters.values():
        if parameter.name != "self" and not parameter.name.startswith("_"):
            assert parameter.kind not in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL)
            assert not _mentions_any(hints[parameter.name]) and parameter.name in described, parameter.name
    if not inspect.isclass(each):
        assert not _mentions_any(hints["return"])
        assert hints["return"] is type(None) or "\nReturns\n-------\n" in inspect.getdoc(each)


@pytest.mark.parametrize("name", DESCRIBED)
def test_the_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    test = doctest.DocTestParser().get_doctest(inspect.getdoc(NAMES[name]), {}, name, None, None)
    report = []
    failed, tried = doctest.DocTestRunner(verbose=False).run(test, out=report.append)
    assert tried and not failed, "".join(report)


def test_each_property_is_described():
    assert [name for name, each in NAMES.items() if isinstance(each, property) and not each.__doc__] == []


@pytest.mark.parametrize("name", METHODS)
def test_a_method_shows_and_checks_the_shared_options(name):
    function = getattr(gpubf, name)
    shared = ImagingOptions if METHODS[name].takes("W") else FitOptions
    if METHODS[name].gives is Gives.PICTURE and not METHODS[name].takes("W"):
        shared = SubspaceOptions  # which lack the reference of a level
    assert inspect.signature(function).parameters.keys() >= shared.__annotations__.keys()
    assert "medium : Medium" in function.__doc__ and pickle.loads(pickle.dumps(function)) is function
    with pytest.raises(TypeError, match=f"{name}.. got an unexpected keyword argument 'medum'"):
        function(None, None, medum=None)


@pytest.mark.parametrize("name", METHODS)
def test_the_selftest_has_each_method(name):
    weightings = ("conventional", "iv-f") if METHODS[name].takes("W") else ("its own weighting",)
    assert {f"{name}: {each}" for each in (*weightings, "135 microphones")} <= {case.name for case in _cases()}


def test_the_signature_tells_the_default_that_is_used():
    setup = scene()
    for function in (gpubf.beamform, gpubf.functional):
        stated = inspect.signature(function).parameters["remove_diagonal"].default
        assert function(setup.csm, setup.grid).settings["remove_diagonal"] is stated is (function is gpubf.beamform)


def test_a_faulty_declaration_is_refused_at_once():
    def needy(csm, grid, W, *, count: int, **options: typing.Unpack[ImagingOptions]): ...

    def closed(csm, grid, W): ...

    for function, message in ((needy, "needs a default for count"), (closed, "must end in its shared options")):
        with pytest.raises(TypeError, match=message):
            method(Gives.PICTURE)(function)
    assert not {"needy", "closed"} & METHODS.keys()


def test_a_warning_points_at_the_users_line():
    setup = scene(blocks=40)
    with pytest.warns(gpubf.GpubfWarning) as caught:
        gpubf.beamform(setup.csm, setup.grid, "iv-f")
    assert {each.filename for each in caught} == {__file__}
