"""`python -m turbohymp_cli.claims` writes the verdict's two tables from stored trials.

1. `evidence`: finds a point of a scene among the results, and compares trials in pairs.
2. `paper`: the paper's claims, each as comparisons and the range that they must lie in.
3. `tables`: the verdicts, and what each departure from the paper is worth, as Markdown.
"""
