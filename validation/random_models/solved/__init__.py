"""The study of mlssa's master equation on the other studies' cases, with `--solver`.

| Module | Holds |
| --- | --- |
| `calls` | What is asked of each case, and how a result is set beside the truth |
| `study`, `report` | Runs and their records; tables and the verdict |
"""
