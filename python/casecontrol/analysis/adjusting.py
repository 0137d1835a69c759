"""How a screen's p-values are adjusted for multiple testing, and what it says about that."""

from typing import NamedTuple

import numpy as np

from casecontrol.data import Floats, Mask
from casecontrol.data.subjects.outcomes import OutcomeSet
from casecontrol.display.numbers import counted, number
from casecontrol.display.progress import Progress
from casecontrol.engine.adjustment import TIED, adjusted_log_p, harmonic_sum
from casecontrol.engine.calls import check_for_null_tables
from casecontrol.engine.discrete import discrete_bh
from casecontrol.engine.jobs import Job
from casecontrol.engine.permutation import permuted
from casecontrol.engine.settings import checked_seed, positive_integer
from casecontrol.errors import InputError, listed

ADJUSTMENTS = {
    "bh": "The adjusted p-values use Benjamini and Hochberg's method.",
    "by": "The adjusted p-values use Benjamini and Yekutieli's method.",
    "discrete_bh": "The adjusted p-values use the discrete form of Benjamini and Hochberg's"
    " method.",
    "holm": "The adjusted p-values use Holm's method.",
    "permutation": "The adjusted p-values use Westfall and Young's permutation method.",
    "none": "The p-values are not adjusted.",
}
_PERMUTATIONS, _MOST_PERMUTATIONS, _MOST_PEOPLE = 9999, 10**7, 10**7


class Adjusted(NamedTuple):
    name: str
    log_p: Floats
    # The p-value that separates the significant rows from the others.
    threshold: float
    permutations: int | None = None
    seed: int | None = None
    notes: tuple[str, ...] = ()


class Adjustment(NamedTuple):
    name: str = "bh"
    permutations: int = _PERMUTATIONS
    seed: int = 0

    @classmethod
    def checked(cls, name: str, permutations: int | None, seed: int | None) -> "Adjustment":
        if name not in [*ADJUSTMENTS]:
            raise InputError(
                f"adjust (--adjust) must be one of {listed(ADJUSTMENTS)}, not {name!r}"
            )
        if name != "permutation":
            for argument, value in {"permutations": permutations, "seed": seed}.items():
                if value is not None:
                    raise InputError(
                        f"{argument} (--{argument}) is used only with adjust='permutation'"
                        " (--adjust permutation)"
                    )
            return cls(name)
        count = _PERMUTATIONS if permutations is None else permutations
        if (count := positive_integer("permutations (--permutations)", count)) > _MOST_PERMUTATIONS:
            raise InputError(f"permutations (--permutations) may be at most {_MOST_PERMUTATIONS:,}")
        return cls(name, count, checked_seed(seed))

    def check(self, whole: Job) -> None:
        """Refuses a screen that cannot be adjusted in this way, before it is run."""
        reading = whole.reading
        if self.name not in ("permutation", "discrete_bh"):
            return
        if reading.part:
            raise InputError(f"the adjustment {self.name!r} needs every exposure: leave out --part")
        if reading.covariates or whole.choice.options.get("formula"):
            advice = "Give them as strata (--strata), with numbers in bands, or match on them"
            if reading.strata and reading.people.stratum.max() > len(reading.people.case) / 20:
                advice = "Match on them too, since as further strata they would split the sets"
            raise InputError(
                f"the adjustment {self.name!r} cannot allow for covariates. {advice}. Or use the"
                " adjustment 'holm' or 'bh'"
            )
        check_for_null_tables(whole.choice.call_for(reading), self.name)
        if self.name == "discrete_bh":
            return
        if reading.sampling.has_time:
            raise InputError(
                "the adjustment 'permutation' shuffles cases among people, so it cannot take"
                " person-time. Use the adjustment 'holm' or 'discrete_bh'"
            )
        if isinstance(whole.outcomes, OutcomeSet) and min(whole.whole[:2]) > 1:
            raise InputError(
                "the adjustment 'permutation' takes outcomes that share their people only with a"
                " single"
                " exposure. Screen one outcome or one exposure at a time, or use the adjustment"
                " 'holm'"
            )
        if reading.people.among(reading.people.present()) > max(
            _MOST_PEOPLE, len(reading.people.case)
        ):
            raise InputError(
                f"the adjustment 'permutation' takes counts of at most {_MOST_PEOPLE:,} people. Use"
                " the adjustment 'holm'"
            )

    def applied(self, whole: Job, log_p: Floats, has_table: Mask, progress: Progress) -> Adjusted:
        """Returns the adjustment of `log_p`, which is NaN in the rows that are not tests."""
        alpha, is_test = 1 - whole.choice.settings.confidence_level, ~np.isnan(log_p)
        if self.name == "permutation" and is_test.any():
            found = self._by_shuffles(whole, log_p, has_table, progress)
        else:
            if self.name == "discrete_bh":
                adjusted = discrete_bh(whole, log_p)
            else:
                adjusted = log_p if self.name == "none" else adjusted_log_p(log_p.copy(), self.name)
            significant, tests = int((adjusted <= np.log(alpha)).sum()), int(is_test.sum())
            found = Adjusted(
                self.name, adjusted, self._threshold(alpha, significant, max(tests, 1))
            )
        is_significant = found.log_p <= np.log(alpha) + TIED
        last = np.exp(log_p.max(where=is_significant, initial=-np.inf))
        following = np.exp(log_p.min(where=is_test & ~is_significant, initial=0))
        return found._replace(threshold=float(max(min(found.threshold, following), last, 1e-300)))

    def _threshold(self, alpha: float, significant: int, tests: int) -> float:
        if self.name == "none":
            return alpha
        if self.name == "holm":
            return alpha / max(tests - significant, 1)
        return (
            alpha * max(significant, 1) / tests / (harmonic_sum(tests) if self.name == "by" else 1)
        )

    def _by_shuffles(
        self, whole: Job, log_p: Floats, has_table: Mask, progress: Progress
    ) -> Adjusted:
        # With missing values, a table that has no information may have some after a shuffle.
        p_values = np.where(has_table, np.exp(np.fmin(log_p, 0)), np.nan)
        found = permuted(whole, p_values, self.permutations, self.seed, progress)
        alpha, total = 1 - whole.choice.settings.confidence_level, found.arrangements
        note = f"The case labels were shuffled {counted(total - 1, 'time')}, with seed {self.seed}"
        if found.is_exact:
            note = f"All {total:,} arrangements of the case labels were used"
        note += f", so no adjusted p-value can be below {number(1 / total, 2)}."
        if 1 / total > alpha + TIED:
            note += " Nothing can then be significant"
            note += "." if found.is_exact else ": raise permutations (--permutations)."
        return Adjusted(
            self.name,
            np.where(np.isnan(log_p), np.nan, np.log(found.adjusted)),
            float(found.least[min(int(alpha * total + TIED), total - 1)]),
            total - (not found.is_exact),
            None if found.is_exact else self.seed,
            (note,),
        )
