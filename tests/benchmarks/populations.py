"""Rate maps and decoders, beside the standard recipe and the tuned peers."""

import json

from tests import shared
from tests.benchmarks.harness import main, python, report, seconds


def maps():
    cells = shared.module("place_cells")
    run = cells.open_field()
    ours, theirs = cells.figures(cells.ours, run), cells.best_standard(run)
    report(
        "tuned cells found; by the standard recipe; false",
        f"{ours['found']:.1%}; {theirs['found']:.1%}; {ours['false']:.1%}",
        "as many; <= 7%",
        ours["found"] >= theirs["found"] and ours["false"] <= 0.07,
    )
    bits, error = ours["bits"] / theirs["bits"], ours["error"] / theirs["error"]
    report("a map's held-out bits over the recipe's", f"{bits:.3f}", ">= 1.05", bits >= 1.05)
    report("its information's error over the recipe's", f"{error:.2f}", "<= 0.6", error <= 0.6)
    took = seconds(lambda: cells.ours(run), 1)
    report("49 maps with their tests", f"{took:.1f} s", "< 5 s", took < 5)


def decoders():
    decoding = shared.module("decoding")
    peers, longest = json.loads(decoding.SCORES.read_text()), 0
    bounds = {"open_field": (1.03, 0), "bursty": (0.75, 0.7)}
    for name, case in decoding.cases().items():
        ours = decoding.score(case, decoding.product)
        longest = max(longest, ours["fit_seconds"] + ours["decode_seconds"])
        theirs = {key: [row[key] for row in peers[name].values()] for key in ours}
        if name in bounds:
            error, bits = ours["error"] / min(theirs["error"]), ours["bits"] - max(theirs["bits"])
            most, least = bounds[name]
            report(
                f"{name}: error over the best peer's; coverage; bits more",
                f"{error:.2f}; {ours['coverage']:.1%}; {bits:+.2f}",
                f"<= {most}; 92% to 98%; >= {least}",
                error <= most and 0.92 <= ours["coverage"] <= 0.98 and bits >= least,
            )
            continue
        loss = ours["log_loss"] / min(theirs["log_loss"])
        gain = ours["accuracy"] - max(theirs["accuracy"])
        excess = ours["confidence"] - ours["accuracy"]
        report(
            "objects: log loss over the best peer's; accuracy more; overconfidence",
            f"{loss:.2f}; {gain:+.3f}; {excess:+.3f}",
            "<= 0.85; >= 0.02; within 0.05",
            loss <= 0.85 and gain >= 0.02 and abs(excess) <= 0.05,
        )
    report("the slowest case, fitted and decoded", f"{longest:.1f} s", "< 20 s", longest < 20)


def decoding_scale():
    setup = "from tests.populations import made_up; units = made_up.place_cells(0, 400, {})"
    work = "pp.fit_decoder(units, 'position').decode(units)"
    (short, _), (long, peak) = (
        python(setup.format(length), work, clock="process_time") for length in (360, 3600)
    )
    report(
        "decoding an hour of 400 units: memory; time over six minutes'",
        f"{peak / 1e9:.1f} GB; {long / short:.1f}",
        "< 2 GB; <= 10",
        peak < 2e9 and long <= 10 * short,
    )


if __name__ == "__main__":
    main(maps, decoders, decoding_scale)
