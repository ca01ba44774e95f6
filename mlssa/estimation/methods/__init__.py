"""The ways to answer a problem. estimation/planner.py lists them, and chooses among them."""
