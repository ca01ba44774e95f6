"""The study of path statistics, the long run and sensitivities, with `--questions`.

| Module | Holds |
| --- | --- |
| `system` | A model with named parameters, and its translation for mlssa |
| `families` | The kinds of model |
| `chain` | The master equation, extended to what depends on a whole path |
| `long_run` | Its limit, and times to absorption |
| `linear` | Moment equations, for linear networks with large counts |
| `truths` | A question, its true answer, and that answer's derivatives |
| `cases` | An index to a model, questions and a target |
| `study`, `report` | Runs and their records; tables and the verdict |
"""
