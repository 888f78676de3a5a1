"""The driven process: the hazard of an interval law, times a gain from the inputs and the past.

- `process.py` puts the parts together, and `long_past.py` corrects their rescaled intervals.
- `gain.py` is the gain. It steps in `bins.py`, and is the output of `network.py` for covariates
  of the inputs, for `smooth_terms.py` and for the spikes of `history.py` and `excitability.py`.
- `own_recording.py` says where a slow course, or the phase of a cycle, holds.
- `simulation/` works the same gain out one bin at a time.
- `older_archives/` has the columns that stored models may have, and new fits do not.
"""

from pointproc.processes.driven import older_archives
from pointproc.processes.driven.long_past import slow_levels
from pointproc.processes.driven.process import AdaptiveProcess
from pointproc.processes.driven.simulation.simulator import compile_walk

__all__ = ["AdaptiveProcess", "compile_walk", "older_archives", "slow_levels"]
