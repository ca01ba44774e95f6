"""The paper's ladders of tau-leaps."""
