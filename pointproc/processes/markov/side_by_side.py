"""Drawing many short windows of a chain, with all of them stepping at once."""

from collections.abc import Callable, Sequence

import numpy as np

from pointproc._arrays import Floats, floats
from pointproc.processes.first_wait import FirstWait
from pointproc.processes.laws import LOG_SURVIVAL
from pointproc.processes.markov.chain import Chain, noise_for
from pointproc.processes.markov.short_past import with_older
from pointproc.processes.quadrature import invert
from pointproc.processes.windows import filled, unwatched
from pointproc.trains import SpikeTrain

FEWEST_WINDOWS = 8
MOST_STEPS = 200


def from_lead_ins(
    process: Chain, windows: Sequence[SpikeTrain], rng: np.random.Generator
) -> list[SpikeTrain]:
    """Each window as far as it can be drawn from its lead-in.

    One whose lead-in holds no full past is not begun, and a long one is not finished.
    """
    begun = [unwatched(window) for window in windows]
    leads = [window.lead_in and window.lead_in.recent(process.order + 1) for window in windows]
    known = {k: lead.times for k, lead in enumerate(leads) if lead and lead.count > process.order}
    if len(known) < FEWEST_WINDOWS:
        return begun
    spikes = floats(list(known.values()))
    chosen = [windows[k] for k in known]
    last = spikes[:, -1]
    past = np.diff(spikes)[:, ::-1]
    waited = floats([window.start for window in chosen]) - last
    used = -process.log_law(waited, past)[LOG_SURVIVAL]
    if np.isinf(used).any():  # one window at a time, the error can name it
        return begun
    intervals = process.next_inverse(used + rng.standard_exponential(len(last)), past)
    past = np.column_stack([intervals, past])[:, : process.order]
    for k, train in zip(known, _stepped(process, chosen, last + intervals, past, rng), strict=True):
        begun[k] = train
    return begun


def already_running(
    process: Chain,
    first_wait: FirstWait,
    typical_pasts: Callable[[], Floats],
    windows: Sequence[SpikeTrain],
    rng: np.random.Generator,
) -> list[SpikeTrain]:
    """Each window as far as it can be drawn from the law of its first wait."""
    count = len(windows)
    plain = process.at_order(0)
    of_waits, of_excesses = rng.standard_exponential((2, count))
    no_past = np.empty((count, 0))
    guess = of_waits * first_wait.mean_interval
    waits = invert(lambda elapsed, _: tuple(first_wait.law(elapsed)), of_waits, no_past, guess)
    past = no_past
    if process.order:  # the interval in which the window opened is at least as long as the wait
        reached = np.minimum(-plain.log_law(waits, no_past)[LOG_SURVIVAL], 30)
        whole = np.maximum(plain.next_inverse(reached + of_excesses, no_past), waits)
        past = with_older(whole, process.order, typical_pasts)
    firsts = floats([window.start for window in windows]) + waits
    return _stepped(process, windows, firsts, past, rng)


def _stepped(
    process: Chain,
    windows: Sequence[SpikeTrain],
    now: Floats,
    past: Floats,
    rng: np.random.Generator,
) -> list[SpikeTrain]:
    """The windows with a first spike at `now`, after `past`, and up to `MOST_STEPS` in all."""
    stops = floats([window.stop for window in windows])
    active = np.arange(len(windows))
    steps: list[Floats] = []
    while len(steps) < MOST_STEPS and len(active):
        steps.append(np.full(len(windows), np.inf))
        steps[-1][active] = now
        going = now <= stops[active]
        active, now, past = active[going], now[going], past[going]
        if len(active):
            intervals = process._draw_next(noise_for(process, len(active), rng), past)
            now = now + intervals
            past = np.column_stack([intervals, past])[:, : process.order]
    trains = []
    for window, times in zip(windows, np.transpose(steps), strict=True):
        train = filled(window, times[times <= window.stop])
        trains.append(train if times[-1] > window.stop else train.between(train.start, times[-1]))
    return trains
