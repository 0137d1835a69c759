"""Where a screen's people, exposures and outcomes come from: tables, genotypes and records."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

from casecontrol.cli import file_flags
from casecontrol.cli import subjects as s
from casecontrol.cli.records import groups_in, load_records
from casecontrol.data import Exposures, Outcomes
from casecontrol.data.names import find_column, is_pattern, name_key
from casecontrol.data.subjects.exposures.matrix import held_by
from casecontrol.data.subjects.exposures.plink import paths_of
from casecontrol.display.numbers import counted
from casecontrol.engine import read_exposures
from casecontrol.errors import InputError, listed, warn

if TYPE_CHECKING:
    import polars as pl

Matrix = TypeVar("Matrix", Exposures, Outcomes)


def _extracted(exposures: Exposures, path: Path) -> Exposures:
    """Returns the exposures that a file names, in their own order."""
    try:
        text = path.read_text("utf-8-sig", "replace")
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    variants = held_by(exposures).matrix.variants
    wanted = {*filter(None, map(str.strip, text.splitlines()))}
    if variants:
        # PLINK's lists may have several ids in a line. A label may itself have a space.
        labels = wanted & {*exposures.names}
        wanted = labels | {word for line in wanted - labels for word in line.split()}
    ids = variants.ids if variants else exposures.names
    chosen = {name: x for name, x in zip(exposures.names, ids, strict=True) if wanted & {name, x}}
    if not chosen:
        raise InputError(
            f"--extract: {path} names none of the exposures, such as {listed(ids[:2])}"
        )
    if absent := wanted - {*chosen, *chosen.values()}:
        warn(
            f"Named in {path} but not found: {counted(len(absent), 'name')}"
            f" ({listed(sorted(absent), 3)})."
        )
    return exposures[[*chosen]]


class Roles(NamedTuple):
    """The columns or patterns that the user gave for each role."""

    cases: Sequence[str]
    exposures: Sequence[str]
    covariates: Sequence[str]
    # The strata, subgroups, counts, repeats and times.
    others: Sequence[str]
    # The columns that --kind names.
    with_kinds: Sequence[str]

    def among(self, columns: Sequence[str], keys: Sequence[str]) -> "Roles":
        """Returns the roles with patterns expanded. A pattern skips columns with another role."""
        taken = [*self.cases, *self.exposures, *self.covariates, *self.others, *keys]
        expanded = {}
        for role, flag in (
            ("cases", "case"),
            ("covariates", "covariate"),
            ("exposures", "exposure"),
        ):
            expanded[role] = s.matching(getattr(self, role), columns, taken, f"--{flag}")
            taken += expanded[role]
        return self._replace(**expanded)


class Sources(NamedTuple):
    """The sources of a screen's data. Each field holds the value of the flag of the same name."""

    files: Sequence[Path]
    id: str | None
    plink: Sequence[Path]
    exposure_file: Sequence[Path]
    extract: Path | None
    coding: str | None
    allele: str | None
    records: Path | None
    outcome_records: Path | None
    name: str | None
    outcome_name: str | None
    value: str | None
    groups: s.Columns
    record_id: str | None
    # Whether the records have times, so that the command reads them itself.
    is_dated: bool

    def check(self, has_exposures: bool, has_cases: bool) -> None:
        given = has_exposures and not self.is_dated, self.plink, self.records, self.exposure_file
        if sum(map(bool, given)) != 1:
            raise InputError(
                "give the exposures with exactly one of --exposure, --plink and --records, or with"
                " --exposure-file"
            )
        shares_a_name = self.outcome_records and not self.outcome_name
        for flag, value, needed, is_used in (
            ("--coding", self.coding, "--plink", self.plink),
            ("--allele", self.allele, "--plink", self.plink),
            (
                "--extract",
                self.extract,
                "--plink or --exposure-file",
                self.plink or self.exposure_file,
            ),
            ("--name", self.name, "--records", self.records or shares_a_name),
            ("--value", self.value, "--records", self.records),
            ("--record-id", self.record_id, "--records", self.records),
            ("--groups", self.groups, "--records", self.records),
            ("--outcome-name", self.outcome_name, "--outcome-records", self.outcome_records),
        ):
            if value and not is_used:
                raise InputError(f"{flag} is used only with {needed}: leave it out")
        if (self.records or shares_a_name) and not self.name:
            raise InputError("a file of records needs --name COL, the column with the codes")
        if (self.records or self.outcome_records) and not self.id:
            raise InputError(
                "a file of records needs --id COL, the column that identifies each person there"
                " and in FILE"
            )
        if has_cases and self.outcome_records:
            raise InputError("give the outcomes by --case or by --outcome-records, and not both")
        if not self.plink and not (self.files and (has_cases or self.outcome_records)):
            raise InputError("give a FILE with one row per person, and its --case column")

    def paths(self) -> list[Path]:
        genotypes = [path for prefix in self.plink for path in paths_of(prefix)]
        others = filter(None, [self.records, self.outcome_records, self.extract])
        return [*self.files, *genotypes, *self.exposure_file, *others]

    def read(
        self,
        roles: Roles,
        flags: file_flags.FileFlags,
        sheets: Sequence[str] | None,
        formula: object,
        count: str | None,
        case_value: str | None,
    ) -> tuple["pl.DataFrame", dict[str, Any]]:
        """Returns the frame of people, and the arguments of `Subjects` that go with it."""
        from casecontrol.cli.plink_people import People

        id = self.id
        frame = self._frame(roles, flags, sheets, formula, count) if self.files else None
        if not self.files and (sheets or any(flags)):
            raise InputError(
                "the flags that say how to read a file need a FILE: give one, or leave them out"
            )
        people = People(self.plink[0], frame, id) if self.plink else None
        if people:
            wants_sex = "sex" in map(name_key, [*roles.covariates, *roles.others])
            if wants_sex and "sex" not in map(name_key, people.frame.columns):
                people.from_fam("sex")
            frame, id = people.frame, people.id
        assert frame is not None
        has_many_outcomes = len(roles.cases) > 1 or any(
            is_pattern(case) and case not in frame.columns for case in roles.cases
        )
        expanded = roles.among(frame.columns, [*self._keys(frame.columns), id or ""])
        cases = expanded.cases
        if people and not self.outcome_records:
            in_use = [*expanded.covariates, *s.matching(roles.others, frame.columns)]
            cases = cases or [people.default_case(in_use)]
            case_value = people.decode(cases, case_value)
            frame = people.frame
        # If all exposures and outcomes are columns, the id is needed only to join the files.
        only_joins = roles.exposures and not self.outcome_records and len(self.files) > 1
        return frame, {
            "case": self._outcomes(flags) or (cases if has_many_outcomes else cases[0]),
            "exposure": self._exposures(flags) or expanded.exposures,
            "covariates": expanded.covariates or None,
            "id": None if only_joins else id,
            "case_value": case_value,
        }

    def _keys(self, columns: Sequence[str]) -> list[str]:
        from casecontrol.cli.plink_people import keys_among

        return keys_among(columns, self.id) if self.id or self.plink else []

    def _frame(
        self,
        roles: Roles,
        flags: file_flags.FileFlags,
        sheets: Sequence[str] | None,
        formula: object,
        count: str | None,
    ) -> "pl.DataFrame":
        names = [*roles.cases, *roles.covariates, *roles.others, *filter(None, [self.id])]
        choose_named = s.chooser(
            [*names, *roles.with_kinds, *flags.columns()], roles.exposures, formula
        )

        def choose(columns: Sequence[str]) -> Sequence[str]:
            # Without --case, any column may be the case column.
            if self.plink and not roles.cases:
                return columns
            return [*choose_named(columns), *self._keys(columns)]

        wanted = [name for name in names if not is_pattern(name)]
        hints = flags.hints(wanted, [count] if count else [], choose, self._keys)
        return file_flags.load(self.files, sheets, replace(hints, any_spaces=bool(self.plink)))

    def _exposures(self, flags: file_flags.FileFlags) -> Exposures | None:
        if paths := [paths_of(prefix)[0] for prefix in self.plink] or self.exposure_file:
            options = {"coding": self.coding, "allele": self.allele}
            exposures = read_exposures(paths, **{k: x for k, x in options.items() if x})
            return _extracted(exposures, self.extract) if self.extract else exposures
        if self.records and not self.is_dated:
            return self._of_records(Exposures, self.records, self.name, flags)
        return None

    def _outcomes(self, flags: file_flags.FileFlags) -> Outcomes | None:
        path = self.outcome_records
        name = self.outcome_name or self.name
        return self._of_records(Outcomes, path, name, flags) if path else None

    def _of_records(
        self,
        kind: type[Matrix],
        path: Path,
        name: str | None,
        flags: file_flags.FileFlags,
    ) -> Matrix:
        """Returns the exposures or outcomes in a file of records."""
        assert self.id is not None
        assert name is not None
        value: str | None = self.value if kind is Exposures else None
        groups = groups_in(self.groups) if kind is Exposures else None
        id, flags_of_id = self.id, "--id"
        if kind is Exposures:
            id, flags_of_id = self.record_id or id, "--record-id, or else --id"
        frame = load_records(path, [id, name, *filter(None, [value])], name, flags)
        try:
            find_column(id, frame.columns, f"the id ({flags_of_id})")
            return kind.from_long(frame, id=id, name=name, value=value, groups=groups)
        except InputError as error:
            raise InputError(f"in {path}, {error}", row=error.row) from None
