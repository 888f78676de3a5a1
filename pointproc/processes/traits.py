"""What tests and words need to know of a model, whatever its class."""

from collections.abc import Callable
from typing import NamedTuple

from pointproc._arrays import Floats


class Traits(NamedTuple):
    """What kind of thing a model knows."""

    order: int = 0  # how many past intervals it takes one by one
    whole_past: bool = True  # whether it may know more than those and a clock
    reads_clock: bool = True  # whether its rate may depend on the time itself, or on inputs
    slow_rate: Callable[[Floats], Floats] | None = None  # in hertz, as a function of time
    flexible: bool = False  # whether no built-in estimator offers a freer interval law
    costly_start: bool = False  # whether its law after too short a past takes a simulation
    reads_inputs: bool = False  # whether it may look at a train's inputs

    @property
    def changing_rate(self) -> bool:
        """Whether it has a slow rate as a function of time."""
        return self.slow_rate is not None

    @property
    def steady(self) -> bool:
        """Whether one stretch of a recording tells as much of the model as any other."""
        return not self.whole_past and not self.changing_rate
