"""ETAS beside the model by its definition, which takes quadratic time."""

import pointproc as pp
from tests import shared
from tests.benchmarks.harness import main, report, seconds


def maximum():
    events, exact = shared.module("marked_events"), shared.module("etas_reference")
    gaps = []
    for data in events.catalogues().values():
        train = events.train_of(data)
        ours = pp.fit(train, "etas").log_likelihood(train, whole=True)
        gaps.append(abs(ours - exact.log_likelihood(exact.fit(data), data)))
    what = "ETAS on three real catalogues: nats from the exact maximum, worst"
    report(what, f"{max(gaps):.4f}", "< 0.05", max(gaps) < 0.05)


def speed():
    events, exact = shared.module("marked_events"), shared.module("etas_reference")
    short, long = (exact.simulate(events.KNOWN, days * events.DAY, 0) for days in (500, 93_000))
    pp.fit(events.train_of(short), "etas")  # both compile
    exact.log_likelihood(events.KNOWN, short)
    ours = seconds(lambda: pp.fit(events.train_of(long), "etas"), 1)
    theirs = seconds(lambda: exact.log_likelihood(events.KNOWN, long), 1)
    what = "a fit to 100,000 events; one exact likelihood"
    report(what, f"{ours:.1f} s; {theirs:.0f} s", "< 10 s", ours < 10)


if __name__ == "__main__":
    main(maximum, speed)
