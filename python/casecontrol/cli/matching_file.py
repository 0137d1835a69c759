"""The file that `match` writes beside risk sets, which says how they were chosen."""

import json
from pathlib import Path
from typing import Annotated, Any

from casecontrol.cli import options as o
from casecontrol.data import Subjects
from casecontrol.data.subjects.columns.times import Length
from casecontrol.data.subjects.dated.described import Described
from casecontrol.data.subjects.selection import Selection
from casecontrol.data.subjects.subjects import with_selection
from casecontrol.errors import InputError
from casecontrol.files.writing.safely import replacing

Matching = Annotated[
    Path | None,
    o.flag(
        "The file that match wrote beside the sets. It lets a report say how they were chosen.",
        "FILE",
    ),
]
_KIND = "casecontrol matching"


def path_beside(sets: Path) -> Path:
    return sets.with_name(f"{sets.name}.match.json")


def write_matching(path: Path, selection: Selection, rows: int, command: str) -> None:
    windows = {name: x for name, x in selection.columns.items() if x}
    content = {
        "kind": _KIND,
        "command": command,
        "rows": rows,
        "sentences": selection.sentences,
        "flow": selection.flow,
        "outcomes": selection.outcomes,
        "has_events": selection.has_events,
        "windows": {name: {"words": x.words, "reach": x.reach} for name, x in windows.items()},
        # JSON has no infinity.
        "history": [min(length, 1e300) for length in selection.history],
    }
    with replacing(path) as temporary:
        temporary.write_text(json.dumps(content, indent=1) + "\n", "utf-8")


def _selection(content: Any) -> Selection:
    if content["kind"] != _KIND:
        raise ValueError
    return Selection(
        sentences=[*map(str, content["sentences"])],
        flow={step: int(people) for step, people in content["flow"].items()},
        history=[*map(float, content["history"])],
        outcomes=[*map(str, content["outcomes"])],
        columns={
            name: Described(str(x["words"]), Length(float(x["reach"][0]), str(x["reach"][1])))
            for name, x in content["windows"].items()
        },
        has_events=bool(content["has_events"]),
        command=str(content["command"]),
    )


def with_matching(subjects: Subjects, path: Path | None, design: str) -> Subjects:
    if path is None:
        return subjects
    if design != "nested":
        raise InputError("--matching describes risk sets: give --design nested too")
    try:
        content = json.loads(path.read_bytes())
        selection, rows = _selection(content), int(content["rows"])
    except OSError as error:
        raise InputError(f"--matching: cannot read {path}: {error.strerror}") from None
    except (ValueError, LookupError, TypeError, AttributeError, OverflowError, RecursionError):
        raise InputError(
            f"--matching: {path} is not the file that match wrote beside the sets, whose name ends"
            " in .match.json"
        ) from None
    doubts = []
    if rows != len(subjects.stratum):
        doubts.append(
            f"{path} describes {rows:,} rows of sets, but the data have {len(subjects.stratum):,}."
            " A report's account of the matching is of the sets as they were drawn. Check that the"
            " two files belong together."
        )
    return with_selection(subjects, selection, doubts)
