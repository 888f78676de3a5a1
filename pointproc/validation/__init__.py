"""Whether a model can be trusted: time-rescaling tests, their calibration, and verdicts."""

from pointproc.validation.checks import validate

__all__ = ["validate"]
