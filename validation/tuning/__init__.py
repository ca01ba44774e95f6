"""Halve and double the package's named constants, and see which of them change a result.

| Module | Holds |
| --- | --- |
| `constants` | Imports mlssa so that one constant at a time can be scaled |
| `jobs` | The seeded runs, from the random studies and the figure jobs |
"""
