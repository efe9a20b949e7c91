import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from clinc import Circuit, ClincError
from clinc.reduction import Network, ReducedNetwork, UnitModel, preset, simulate, van_der_pol

# Each expression comes with its value at these inputs.
INPUTS = np.array([0.3, 0.7, 1.1, 1.6, 2.0])
LEAVES = st.sampled_from([("I", INPUTS), ("p", 1.5), ("2", 2.0), ("mean(I)", INPUTS.mean())])
UNARY = {"-": np.negative, "abs": np.abs, "sin": np.sin, "cos": np.cos, "tanh": np.tanh}
BINARY = {"+": np.add, "-": np.subtract, "*": np.multiply}


def grown(parts):
    unary = st.builds(
        lambda f, a: (f"{f}({a[0]})", UNARY[f](a[1])), st.sampled_from([*UNARY]), parts
    )
    return unary | st.builds(
        lambda f, a, b: (f"({a[0]}) {f} ({b[0]})", BINARY[f](a[1], b[1])),
        st.sampled_from([*BINARY]),
        parts,
        parts,
    )


def slope_of(text):
    """A constant slope is what a unit has gained after one τ."""
    network = Network(Circuit.parse("A"), UnitModel(f"dx/dt = {text}", {"p": 1.5}), INPUTS)
    run = simulate(network, duration="2ms", sample="1ms", record_units=True)
    return run.dataset["unit_activity"].values[0, 1]


@settings(max_examples=10)
@given(st.recursive(LEAVES, grown, max_leaves=8))
def test_compiled_expressions_agree_with_numpy(expression):
    text, value = expression
    assert slope_of(text) == pytest.approx(value + 0 * INPUTS)


def test_powers_quotients_and_the_other_functions_agree_with_numpy():
    text = "exp(I)/sqrt(I) - log(I)*I**p + I**-2 + sinh(I)**3/cosh(I) + I**0 - mean(I**2)"
    x = INPUTS
    value = np.exp(x) / x**0.5 - np.log(x) * x**1.5 + x**-2 + np.sinh(x) ** 3 / np.cosh(x) + 1
    assert slope_of(text) == pytest.approx(value - np.mean(x**2))


@given(st.text("dx/t= I+*().,:[]'_1e\n\0é", max_size=25))
def test_any_text_is_a_model_or_a_named_error(text):
    try:
        assert UnitModel(f"dx/dt = {text}").variables[0] == "x"
    except ClincError as error:
        assert str(error).endswith((".", "?"))


@pytest.mark.parametrize(
    ("equations", "message"),
    [
        ("dx/dt = print('hello')", "cannot hold"),
        ("dx/dt = x.real", "cannot hold 'x.real'"),
        ("dx/dt = x^2", r"may use numbers, \+ - \* / \*\*"),
        ("dx/dt = -x/tau", "'tau' is neither a variable nor a parameter"),
        ("dx/dt = -x : volt", "without units"),
        ("x' = -x", "Write 'dx/dt = expression'"),
        ("dx/dt = 1\ndx/dt = 2", "'x' already has a meaning"),
        ("dI/dt = 1", "'I' already has a meaning"),
        ("dx/dt = u\nu = u + 1", "defined by itself"),
        ("dx/dt = mean(mean(x))", "cannot stand inside"),
        ("", "has no equation"),
        ({"e": "dx/dt = y", "i": "dy/dt = 1"}, "only through their means"),
        ({"e": "dx/dt = mean(x*y)", "i": "dy/dt = 1"}, "mixes populations"),
    ],
)
def test_bad_equations_are_named(equations, message):
    with pytest.raises(ClincError, match=message):
        UnitModel(equations)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"inputs": [1, np.nan]}, "missing or infinite"),
        ({"inputs": 0.5}, "one number for each unit"),
        ({"inputs": {"A": [1]}}, "no value for 'B'"),
        ({"inputs": {"A": [1], "b": [1]}}, "Did you mean 'B'"),
        ({"units": 5}, "no sample has that size"),
        ({"units": 10**9}, "too large.*Use fewer units"),
        ({"tau": 0.05}, "without a unit"),
        ({"tau": ["1ms"] * 3}, "one for each of the 2 nodes"),
        ({"initial": {"X": 1}}, "Did you mean 'x'"),
        ({"initial": {"x": [[1, 2], [1, 2]]}}, "2 values for a node of 3 units"),
    ],
)
def test_bad_networks_are_named(given, message):
    with pytest.raises(ClincError, match=message):
        Network(Circuit.parse("A->B"), van_der_pol(), **{"inputs": [1, 2, 3]} | given)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ((151,), "modes is 151, but a population has only 150 units. Use 150 or fewer"),
        ((0,), "1 or more"),
        ((3, "gaussian"), "Did you mean 'gauss'"),
        ((3, "boxes", "same_mode"), "Did you mean 'same-mode'"),
    ],
)
def test_bad_reductions_are_named(given, message):
    with pytest.raises(ClincError, match=message):
        ReducedNetwork(preset("fig3e"), *given)
