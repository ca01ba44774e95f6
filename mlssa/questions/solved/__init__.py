"""Answer questions from the master equation, and let `"auto"` choose between that and paths."""
