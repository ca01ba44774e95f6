"""Quantities by the rate equations and the linear noise approximation, without any paths."""
