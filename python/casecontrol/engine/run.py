"""The one way to run a method."""

from typing import TYPE_CHECKING, Any

from casecontrol.data import Data, Subjects
from casecontrol.data.subjects.subjects import reading_of
from casecontrol.display.progress import Progress
from casecontrol.engine.calls import Call, on_counts
from casecontrol.engine.computed import Computed
from casecontrol.engine.method import checked_options
from casecontrol.engine.registry import REGISTRY
from casecontrol.engine.result import Result
from casecontrol.engine.settings import Alternative, checked_settings
from casecontrol.engine.subjects import on_subjects

if TYPE_CHECKING:
    from concurrent.futures import Executor


def compute(
    method: str,
    data: Data,
    *,
    confidence_level: float = 0.95,
    alternative: Alternative = "two-sided",
    threads: int | None = None,
    executor: "Executor | None" = None,
    progress: Progress = None,
    **options: Any,
) -> Result:
    """Run a method on one study or a batch.

    Args:
        method: A name from `available_methods()`.
        data: The study or batch. It is converted to the type that the method accepts, if no
            information is lost.
        confidence_level: Between 0 and 1.
        alternative: `"greater"` gives that one-sided p-value, and the interval from `low` to the
            upper end of the measure's range. `"less"` does the same in the other direction.
        threads: The maximum number of threads. The default is one per core, or one per block on an
            executor.
        executor: A `concurrent.futures.Executor` to run the blocks of a batch.
        progress: True for a progress bar, or a function that is called with the number of studies
            done and the total number.
        **options: The method's own options.

    The result is exactly the same with any `threads` or `executor`.

    >>> from casecontrol import MatchedPairs
    >>> compute("or.exact", MatchedPairs(27, 29, 3, 4))
    or.exact, 95% two-sided
      estimate    low   high       p
         9.667  2.996  49.59  2.6e-6
    """
    entry = REGISTRY.find(method)
    settings = checked_settings(confidence_level, alternative, threads)
    checked = checked_options(entry.method, options) if options else options
    if isinstance(data, Subjects):
        call = Call(entry, settings, checked)
        figures = on_subjects(call, reading_of(data), None, executor, progress).figures
    else:
        figures = on_counts((entry, settings, checked), data, executor, progress)
    batch = (
        data.is_batch if entry.source.by_row else figures.labels is not None or figures.rows != 1
    )
    return Result(Computed(entry.source, settings, figures, batch, options))
