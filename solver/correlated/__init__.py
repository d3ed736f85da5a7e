"""The method `correlated`, whose equations and names are those of docs/correlated.md."""
