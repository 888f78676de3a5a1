"""The fit of a driven model. `estimator.py` has its formula and its steps.

- `selection.py` chooses the covariates: smooth terms (`term_specs.py`, `smooth_terms.py`,
  `smoothing.py`), then filters (`screening.py`), and then cycles and the slow course
  (`clock_terms.py`, `course.py`).
- `gain.py` fits the gain to them, on a `training_set.py`, by `training.py`.
- `long_past.py` corrects what is left.
- `ablation.py` and `sensitivity.py` say what each input was worth, and what could have been found.
"""

from pointproc.estimators.adaptive.estimator import Adaptive

__all__ = ["Adaptive"]
