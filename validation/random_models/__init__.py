"""Random models with known answers, and a study of mlssa's error bars on them.

| Module | Holds |
| --- | --- |
| `network` | A description of a model, and its translation for mlssa |
| `families` | The kinds of model, each a function of a random generator |
| `features` | Further kinds, with rate rules, delays, draws and fractions, and their own truths |
| `disturbed` | Stiff cases that pair any fast part with any disturbance, and their own truths |
| `scarce` | Stiff cases whose fast species are scarce, solved without averaging |
| `questions` | Path statistics, the long run and sensitivities, with their own models and truths |
| `solved` | The study of mlssa's own master equation, on the cases of all of these |
| `truth` | A network's law by the master equation or by moment equations, cached on disk |
| `quantities` | The kinds of question, with their true values |
| `cases` | An index to a network, a question, a target and a method |
| `study`, `report` | Runs and their records; tables and the verdict |
"""
