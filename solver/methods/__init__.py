"""One module per method, each registered in `solver.registry`. A module has:

- `why_not(topology) -> str | None`: a sentence on why it does not apply, naming the node. It is cheap.
- `solve(topology) -> Solution`: called only for a valid model to which it applies.
- `exact_seconds(topology) -> float | None`, if it can be exact: its estimated running time where it is
  exact for this model, else None. Called only where it applies.
- `is_nearly_exact(topology) -> bool`, if it can beat every approximation where it is not exact.
- `seconds(topology) -> float`, if it can be slow also where it is not exact.
- `load(topology)`, if it needs numba, SciPy or networkx: imports them before the clock starts.
- `BUILDS_ON_AUTO`, if its `solve` also takes a function that solves another model by `auto`.
- `SOLVES_PARTS`, if its `solve` also takes a `PartSolver`.
- `FEATURES`, the features that it models beyond `solver.features.WEIGHED_BY_ALL`; any other is refused.

No module imports those at its top, since the method menu imports every module.
"""
