"""Random expression trees over the ids X, k and R.k."""

from hypothesis import strategies as st

from mlssa.model.expression import TIME, UNARY_FUNCTIONS, node, number, symbol

_LEAVES = st.one_of(
    st.sampled_from([symbol("X"), symbol("k"), symbol("R.k"), TIME]),
    st.integers(-3, 3).map(number),
    st.floats(allow_subnormal=False).map(number),
)
BINARY = ("add", "mul", "div", "pow", "rem", "min", "max", "lt", "le", "eq", "and", "or")

TREES = st.recursive(
    _LEAVES,
    lambda trees: st.one_of(
        st.builds(node, st.sampled_from(["neg", "not"]), trees),
        st.builds(node, st.sampled_from(UNARY_FUNCTIONS), trees),
        st.builds(node, st.sampled_from(BINARY), trees, trees),
        st.builds(node, st.sampled_from(["add", "mul", "if"]), trees, trees, trees),
    ),
    max_leaves=12,
)
