"""The people of a genetic study: PLINK's .fam, and its files of phenotypes and covariates."""

from collections.abc import Collection, Sequence
from pathlib import Path

import polars as pl

from casecontrol.data.names import find_column, name_key, unnamed, unused_name
from casecontrol.data.spelling import number_in
from casecontrol.data.subjects.columns.origin import Origin, origin_of
from casecontrol.data.subjects.exposures import plink
from casecontrol.data.subjects.exposures.genotype_files import ids_of
from casecontrol.data.subjects.exposures.plink_text import read_people
from casecontrol.errors import InputError, listed
from casecontrol.files.tidying.cells import plainly_named, with_columns
from casecontrol.files.tidying.joining import ids_by
from casecontrol.files.tidying.missing import as_text

_PHENOTYPES = {"1", "2", "0", "-9", "NA"}


def _is_coded(values: Collection[str]) -> bool:
    """Returns whether these are PLINK's codes for cases and controls, perhaps with some words."""
    words = {value for value in values if number_in(value) is None}
    return {*values} <= _PHENOTYPES or {"1", "2"} <= {*values} - words <= _PHENOTYPES


def keys_among(columns: Sequence[str], id: str | None) -> list[str]:
    """Returns the family ID column, if there is one, and the person ID column.

    The list is empty if there is no person ID column.
    """
    named = {name_key(name.removeprefix("#")): name for name in columns}
    if [*columns[:2]] in ([unnamed(0), unnamed(1)], ["ID_1", "ID_2"]):
        named = {"fid": columns[0], "iid": columns[1]} | named
    elif columns[:1] and columns[0] in ("ID", "ID_1"):
        named = {"iid": columns[0]} | named
    person = named.get("iid" if id is None else name_key(id.removeprefix("#")))
    if person is None and id is not None:
        try:
            person = find_column(id, columns, "")
        except InputError:
            return []
    family = named.get("fid") if person == named.get("iid") else None
    return [] if person is None else [*filter(None, [family]), person]


class People:
    """A frame with one row per person, whose column `id` has the same IDs as the genotypes."""

    def __init__(self, prefix: Path, frame: pl.DataFrame | None, id: str | None) -> None:
        self._path = plink.paths_of(prefix)[2]
        fam = read_people(self._path)
        self._fam = fam.with_columns(
            pl.col("sex").replace_strict({"1": "male", "2": "female"}, default=None),
            id=pl.Series(ids_of(fam).texts),
        )
        self._is_fam = frame is None
        if frame is None:
            self._frame = self._fam
            self._origin = Origin()
            self._keys = [*fam.columns]
            self.id = "id"
            self._mark_missing(["FID", "IID", "id"])
            return
        self._frame = frame
        self._origin = origin_of(frame)
        self._keys = keys_among(frame.columns, id)
        if self._keys:
            self.id = self._joining_column()
        elif id is None:
            raise InputError(
                "FILE has no column IID. Give the column that identifies each person with --id"
            )
        else:
            self.id = find_column(id, frame.columns, "--id")
        self._mark_missing([*self._keys, self.id])

    def _mark_missing(self, ids: Collection[str]) -> None:
        """Applies PLINK's codes for a missing category and an unknown sex."""
        changed = {}
        for name, dtype in self._frame.schema.items():
            is_sex, is_discrete = name_key(name) == "sex", name in self._origin.discrete
            if name in ids or not (dtype == pl.String or is_sex or is_discrete):
                continue
            text = as_text(plainly_named(self._frame.get_column(name)))
            values = {*text.drop_nulls().unique()}
            codes = ["NONE"]
            # With only 0 and 1, the column is in another coding.
            if is_sex and values & {"2", "F", "f"} and values <= {*"012MmFf", "-9", "NA", "NONE"}:
                codes += ["0", "-9"]
            if is_discrete and len(values - {*codes}) > 2:
                changed[name] = text.replace(codes, None).cast(pl.Categorical)
            elif values & {*codes}:
                changed[name] = text.replace(codes, None).cast(dtype)
        self._frame = with_columns(self._frame, changed)

    @property
    def frame(self) -> pl.DataFrame:
        self._origin.attach_to(self._frame)
        return self._frame

    def _add(self, name: str, values: pl.Series) -> str:
        """Adds a column, and returns its name, which gets apostrophes if it is already in use."""
        name = unused_name(name, self._frame.columns)
        self._frame = self._frame.with_columns(values.alias(name))
        return name

    def _joining_column(self) -> str:
        """Returns the column on which to join the file to the .fam file.

        It includes the family ID, unless no family and person in the file match the .fam file.
        """
        if len(self._keys) == 1:
            return self._keys[0]
        file_ids = ids_by(self._frame, self._keys)
        person_ids = ids_by(self._frame, self._keys[-1:])
        fam_ids = ids_by(self._fam, ["FID", "IID"])
        if not file_ids.is_in(fam_ids.implode()).any():
            return self._keys[-1]
        return self._add(
            "FID IID", file_ids.replace(fam_ids, self._fam["id"]).fill_null(person_ids)
        )

    def from_fam(self, column: str) -> str:
        """Adds that column of the .fam file to the frame, and returns its name."""
        if self._is_fam:
            return column
        ids = ids_by(self._frame, [self.id])
        return self._add(
            column, ids.replace_strict(self._fam["id"], self._fam[column], default=None)
        )

    def default_case(self, in_use: Collection[str]) -> str:
        """Returns the case column: the only column without a role, or else the .fam phenotype."""
        candidates = [
            name for name in self._frame.columns if name not in {*in_use, *self._keys, self.id}
        ]
        if self._keys[:1] in (["ID"], ["ID_1"]):
            candidates = [name for name in candidates if name != "missing"]
        if len(candidates) > 1:
            raise InputError(
                f"it is not clear which of the columns {listed(candidates)} marks the cases. Give"
                " it with --case"
            )
        if candidates:
            self._origin.doubt(
                f"Column {candidates[0]!r} was used as the case column. To be sure, give --case."
            )
            return candidates[0]
        values = {*self._fam["phenotype"].unique()}
        if not ({"1", "2"} <= values and _is_coded(values)):
            raise InputError(
                f"{self._path} does not mark cases by 2 and controls by 1. Give a FILE with a"
                " column that marks the cases"
            )
        return self.from_fam("phenotype")

    def decode(self, cases: Sequence[str], case_value: str | None) -> str | None:
        """Recodes the case columns as 1 and 0, and returns the case value that is still needed.

        In PLINK's files 2 is a case and 1 a control, and 0 and -9 are missing. A column of 0 and 1
        is read as it is elsewhere.
        """
        texts = {name: as_text(plainly_named(self._frame.get_column(name))) for name in cases}
        values = {name: {*text.drop_nulls().unique()} for name, text in texts.items()}
        coded = [name for name in cases if _is_coded(values[name])]
        has_twos = any("2" in values[name] for name in coded)
        if case_value not in ((None, "2") if has_twos else (None,)):
            return case_value
        # Beside columns in PLINK's coding, a column of only 0 and 1 could be in either coding.
        if has_twos and (
            unclear := [
                column
                for column in coded
                if {"0", "1"} <= values[column] and "2" not in values[column]
            ]
        ):
            self._origin.doubt(
                f"In {listed(unclear, 3)}, 1 was taken for a case and 0 for a control, although"
                " other outcomes mark cases by 2."
            )
        for name in coded:
            as_plink = "2" in values[name] or (has_twos and "0" not in values[name])
            if as_plink and (texts[name] == "0").sum() > (texts[name] == "2").sum() > 0:
                self._origin.doubt(
                    f"Column {name!r} was read as PLINK reads it: 2 for a case, 1 for a control"
                    " and 0 for missing. However, 0 is more common in it than 2. If 1 marks the"
                    " cases, correct the rows that have 2."
                )
            if words := sorted(x for x in values[name] - _PHENOTYPES if x.lower() != "nan"):
                self._origin.doubt(
                    f"In column {name!r}, values that are not numbers were taken as missing, as"
                    f" PLINK takes them: {listed(words, 3)}."
                )
            codes = {"2": 1, "1": 0} if as_plink else {"1": 1, "0": 0}
            decoded = texts[name].replace_strict(codes, default=None, return_dtype=pl.Int8)
            self._frame = self._frame.with_columns(decoded.alias(name))
        return None if len(coded) == len(cases) else case_value
