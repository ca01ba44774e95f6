"""The gradient of a quantity. docs/sensitivity.md has the method."""
