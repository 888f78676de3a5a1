"""Spike trains, trials, the recording clock, and model-free rates and statistics."""

from pointproc.trains.spike_train import SpikeTrain
from pointproc.trains.trials import Train, Trials

__all__ = ["SpikeTrain", "Train", "Trials"]
