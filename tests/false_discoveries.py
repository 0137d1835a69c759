"""The error rates and the power of each adjustment, on a synthetic tree of rare codes.

As a script, it prints them. Its argument is the number of studies of each kind.
"""

import sys
import warnings

import numpy as np

import casecontrol as cc

ADJUSTMENTS = ["holm", "permutation", "bh", "by", "discrete_bh"]
DESIGNS = ["unmatched", "sets", "risk sets", "risk sets of 5 outcomes"]
CODES = np.array([f"{a}{b}{c}" for a in "ABCDEFGH" for b in range(5) for c in range(6)])
# The codes of the class A0 have the effect. People who have a code of a class often have another.
HAS_EFFECT, CLASSES = np.char.startswith(CODES, "A0"), np.arange(len(CODES)) // 6
SHARES = np.where(
    HAS_EFFECT, 0.008, np.random.default_rng(0).permutation(np.geomspace(2e-4, 0.03, 240))
)
COLUMNS = {"id": "id", "name": "code", "groups": [1, 2, 3]}


def codes_of(people, rng):
    """Returns the records, and who has a code with the effect."""
    is_prone = (rng.random((people, 40)) < 0.1)[:, CLASSES]
    has = is_prone & (rng.random((people, len(CODES))) < 10 * SHARES)
    who, which = np.nonzero(has)
    return {"id": who, "code": CODES[which], "day": 0.0 * who}, has[:, HAS_EFFECT].any(axis=1)


def study(design, ratio, rng):
    """Risk sets come from so small a cohort that a control serves in about three sets."""
    people = 600 if "risk" in design else 2000
    (records, is_exposed), ids = codes_of(people, rng), np.arange(people)
    rate = np.where(is_exposed, ratio, 1.0)
    if "risk" in design:
        # The outcomes share their causes, so people are often cases of several.
        count = 5 if "outcomes" in design else 1
        frailty = rng.gamma(1, size=people) if count > 1 else 1
        onsets = 1 + rng.exponential(1 / (rate * frailty), (count, people))
        which, who = np.nonzero(onsets < 1.7)
        events = cc.Records(
            {"id": who, "y": which, "t": onsets[which, who]}, id="id", name="y", time="t"
        )
        cohort = {"id": ids, "end": np.full(people, 1.7)}
        sample = cc.match(
            cohort, event=events, exit="end", id="id", ratio=4, seed=rng.integers(2**30)
        )
        return sample.subjects(exposure=cc.Records(records, time="day", **COLUMNS).window())
    ill = rng.random(people) < rate / (4 + rate)
    if design == "sets":
        ill = ids % 5 == (rng.exponential(1 / rate).reshape(-1, 5).argmin(axis=1))[ids // 5]
    return cc.Subjects(
        {"id": ids, "ill": ill, "set": ids // 5},
        case="ill",
        id="id",
        strata="set" if design == "sets" else None,
        exposure=cc.Exposures.from_long(records, **COLUMNS),
    )


def rates(design, ratio, studies, adjustments=ADJUSTMENTS, permutations=999):
    """Returns each adjustment's chance of any false discovery, its false discovery rate, and the
    share of the true effects that it finds."""
    rng, sums = np.random.default_rng(1), dict.fromkeys(adjustments, 0)
    for seed in range(studies):
        subjects = study(design, ratio, rng)
        for name in adjustments:
            options = {"permutations": permutations, "seed": seed} if name == "permutation" else {}
            screen = cc.screen(subjects, adjust=name, threads=1, **options)
            is_true = np.array([ratio != 1 and x[:2] in ("A", "A0") for x in screen.labels])
            found = screen.p_adjusted <= 0.05
            false = (found & ~is_true).sum()
            power = (found & is_true).sum() / max(is_true.sum(), 1)
            sums[name] += np.array([false > 0, false / max(found.sum(), 1), power])
    return {name: total / studies for name, total in sums.items()}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for design in DESIGNS:
        for ratio in (1, 2.5):
            for name, figures in rates(design, ratio, int(sys.argv[1])).items():
                print(design, ratio, name, *figures.round(3), sep="\t", flush=True)
