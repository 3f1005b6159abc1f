"""Matching the cases of two results, and working out how their measures differ."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
from scipy.stats import ttest_ind

from sumo_vtg.common.files import PathLike, digest, plain, to_toml_value
from sumo_vtg.common.manifest import Study
from sumo_vtg.comparing.sides import Side, read_side
from sumo_vtg.display.names import label, scale
from sumo_vtg.display.numbers import cell, counted
from sumo_vtg.display.tables import Displayable, TextTable
from sumo_vtg.errors import InputError
from sumo_vtg.settings.choice import HUMAN
from sumo_vtg.sweeps.statistics import half_width, word_over_seeds

_COLUMNS = ["measure", "first", "second", "difference", "ci95", "paired", "first_n", "second_n", "differs"]
_MOST_NAMED = 4


@dataclass(frozen=True, repr=False)
class Comparison(Displayable):
    """The result of `compare`. Each difference is the second result less the first."""

    folders: tuple[Path, Path]
    changed_settings: pd.DataFrame
    """A row for each `setting` or version that differs, with its `first` and its `second` value as text."""
    measures: pd.DataFrame
    """A row per case and measure: the means `first` and `second`, their `difference` with `ci95`, and `differs`."""
    verdicts: pd.DataFrame
    """A row for each case whose verdict, or whose cause of its outflow, has changed."""
    main_measures: list[str]
    notes: list[str]

    @property
    def keys(self) -> list[str]:
        """The columns of `measures` that tell its cases apart."""
        return list(self.measures.columns[: -len(_COLUMNS)])

    @property
    def settings(self) -> dict[str, Any]:
        return {"first": str(self.folders[0]), "second": str(self.folders[1])}

    @property
    def study(self) -> Study:
        return Study("compare", "-".join(x.resolve().name for x in self.folders), digest(self.settings))

    @property
    def summary(self) -> dict[str, Any]:
        """The two folders, the notes and the three tables as plain data, as in `summary.json`."""
        tables = {"settings": self.changed_settings, "measures": self.measures, "verdicts": self.verdicts}
        return plain(self.settings | {"notes": self.notes} | {key: x.to_dict("records") for key, x in tables.items()})

    @property
    def findings(self) -> list[str]:
        table, changed = self.measures, self.changed_settings["setting"].tolist()
        sentences = [f"The first is {self.folders[0]}, and the second is {self.folders[1]}."]
        more = f" and {len(changed) - _MOST_NAMED} more" if changed[_MOST_NAMED:] else ""
        sentences.append(
            f"They differ in {', '.join(changed[:_MOST_NAMED])}{more}."
            if changed
            else "Their settings and versions are the same."
        )
        if not table["differs"].ne(False).any() and table["difference"].fillna(0).eq(0).all():
            sentences.append(f"All {len(table)} figures that both have are the same.")
        elif table["ci95"].notna().any():
            main = table[table["measure"].isin(self.main_measures) & table["ci95"].notna()]
            sentences.append(
                f"Of {counted(len(main), 'main figure')}, {int(main['differs'].sum())} differ by more than their 95% "
                "interval. By chance alone, one in twenty would."
            )
        else:
            sentences.append("Each figure is from one run, so where a run is random, a difference may be chance.")
        return [*sentences, *([f"{counted(len(self.verdicts), 'verdict')} changed."] if len(self.verdicts) else [])]

    def text_table(self, rows: pd.DataFrame) -> TextTable:
        """Return some rows of `measures` as text. A key that is the same in every case is left out."""
        keys = [key for key in self.keys if self.measures[key].nunique(dropna=False) > 1 or key == "law"]
        factors = rows["measure"].map(scale)
        differences = map(_difference_text, factors * rows["difference"], factors * rows["ci95"])
        shown = rows[keys].assign(
            Measure=rows["measure"].map(label),
            First=(factors * rows["first"]).map(cell),
            Second=(factors * rows["second"]).map(cell),
            Difference=list(differences),
        )
        if not rows["ci95"].notna().any():
            return TextTable.of(shown, caption="The difference is the second less the first.")
        shown["Beyond chance"] = rows["differs"].where(rows["ci95"].notna(), None).map({True: "yes", False: "no"})
        pairing = {(True,): "paired by seed", (False,): "from different seeds"}.get(
            tuple(rows["paired"].unique()), "paired by seed where both have the same"
        )
        return TextTable.of(
            shown, caption=f"The difference is the second less the first, {pairing}, with its 95% interval."
        )

    @property
    def overview(self) -> TextTable:
        order = {measure: place for place, measure in enumerate(self.main_measures)}
        rows = self.measures[self.measures["measure"].isin(order)]
        return self.text_table(rows.sort_values("measure", key=lambda names: names.map(order), kind="stable"))

    @property
    def tables(self) -> list[TextTable]:
        changed = self.changed_settings.rename(columns=str.capitalize).map(lambda text: text[:200])
        verdicts = self.verdicts.assign(measure=self.verdicts["measure"].map(label))
        verdicts = verdicts.rename(columns={"measure": "Measure", "first": "First", "second": "Second"})
        return [
            TextTable.of(changed, caption="What differs in the settings and versions."),
            self.overview,
            TextTable.of(verdicts, caption="The verdicts that changed."),
        ]


def _difference_text(difference: float, width: float) -> str:
    """Format a difference with as many digits as the two values beside it, so that a reader's subtraction agrees."""
    return f"{cell(difference)} ± {cell(width)}" if width > 1e-9 else cell(difference)


def _changed_settings(first: Side, second: Side) -> pd.DataFrame:
    """Return the settings that differ. The parameters of a law that is compared with no other are left out."""
    sides, laws = [first.settings, second.settings], [side.settings.get("sweep.laws", []) for side in (first, second)]
    if len(laws[0]) == len(laws[1]) == 1:  # two sweeps of one law each, whose parameters then stand as a run has them
        pairs = zip(sides, laws, strict=True)
        sides = [{key.replace(f"laws.{law}.", "law."): x for key, x in side.items()} for side, (law,) in pairs]
    lone_laws = tuple(f"laws.{law}." for law in set(laws[0]) ^ set(laws[1]))
    rows = [
        [key, *("–" if side.get(key) is None else to_toml_value(side[key]).strip('"') for side in sides)]
        for key in dict.fromkeys([*sides[0], *sides[1]])
        if sides[0].get(key) != sides[1].get(key) and not key.startswith(lone_laws)
    ]
    return pd.DataFrame(rows, columns=["setting", "first", "second"])


def _difference(first: pd.Series, second: pd.Series) -> tuple[Any, ...]:
    """Return the entries of `_COLUMNS` after the measure, for two series of values by seed."""
    first, second = first.dropna().astype(float), second.dropna().astype(float)
    common = first.index.intersection(second.index)
    if is_paired := len(common) > 1 or len(first) == len(second) == len(common):
        first, second = first[common], second[common]
        width = half_width(second - first)
    elif min(len(first), len(second)) < 2:
        width = math.nan
    else:  # by Welch's method, which needs some spread
        has_spread = first.std() + second.std() > 0
        low, high = ttest_ind(second, first, equal_var=False).confidence_interval() if has_spread else (0, 0)
        width = (high - low) / 2
    change = second.mean() - first.mean()
    change = 0.0 if abs(change) <= 1e-9 * max(abs(first.mean()), 1e-3) else change  # stored numbers have 12 digits
    differs = abs(change) > (0 if math.isnan(width) else width) or first.empty != second.empty
    return first.mean(), second.mean(), change, width, is_paired, len(first), len(second), differs


def _cases(side: Side, rows: pd.DataFrame) -> pd.DataFrame:
    """Return a row for each case and measure, whose column "values" holds a series by seed."""
    keys = [*side.keys, "measure"]
    groups = rows.set_index("seed").groupby(keys, sort=False, dropna=False)["value"]
    return pd.DataFrame([(*key, values) for key, values in groups], columns=[*keys, "values"]).astype(
        dict.fromkeys(keys, object)
    )


def _lone_keys(first: Side, second: Side) -> Iterator[tuple[str, Any, Any]]:
    """Yield each key with one value on each side, if those differ, such as the law in two sweeps of one law each."""
    for key in ("law", "actuator"):
        if key in first.keys:
            values = [side.numbers[key][side.numbers["law"] != HUMAN].unique() for side in (first, second)]
            if len(values[0]) == len(values[1]) == 1 and values[0][0] != values[1][0]:
                yield key, values[0][0], values[1][0]


def _renamed(side: Side, key: str, old: Any, new: str) -> Side:
    return side._replace(numbers=side.numbers.replace({key: {old: new}}), words=side.words.replace({key: {old: new}}))


def compare(first: PathLike, second: PathLike) -> Comparison:
    """Set two stored runs, sweeps or assessments of any release side by side. `save` writes the report.

    Cases are matched by their law, penetration and varied values. If each result has one law, those two are compared.
    Where both have two or more seeds in common, only those count, and each difference is paired by seed.
    """
    one, other = read_side(Path(first)), read_side(Path(second))
    if one.command != other.command:
        raise InputError(
            f"{first} holds the results of `{one.command}`, and {second} of `{other.command}`. Compare two of a kind."
        )
    changed, notes = _changed_settings(one, other), [*one.notes, *other.notes]
    for key, own, others in list(_lone_keys(one, other)):
        one, other = _renamed(one, key, own, f"{own} → {others}"), _renamed(other, key, others, f"{own} → {others}")
    # A setting that only one side varies gives a case for each of its values, against the other side's one.
    shared, keys = [key for key in one.keys if key in other.keys], list(dict.fromkeys([*one.keys, *other.keys]))
    numbers, words = (
        _cases(one, getattr(one, name)).merge(_cases(other, getattr(other, name)), on=[*shared, "measure"])
        for name in ("numbers", "words")
    )
    if numbers.empty:
        raise InputError(
            " ".join([f"{first} and {second} have no case in common, by {', '.join([*shared, 'measure'])}.", *notes])
        )
    for side in (one, other) if keys else ():
        if left_out := len(side.numbers[side.keys].drop_duplicates()) - len(numbers[side.keys].drop_duplicates()):
            notes.append(f"{counted(left_out, 'case')} of {side.folder} had no match, and had to be left out.")
    found = pd.DataFrame(map(_difference, numbers["values_x"], numbers["values_y"]), columns=_COLUMNS[1:])
    measures = numbers[[*keys, "measure"]].infer_objects().join(found)
    verdicts = words[[*keys, "measure"]].assign(
        first=words["values_x"].map(word_over_seeds), second=words["values_y"].map(word_over_seeds)
    )
    verdicts = verdicts[verdicts["first"].fillna("") != verdicts["second"].fillna("")].reset_index(drop=True)
    main = [name for name in dict.fromkeys([*one.main, *other.main]) if (measures["measure"] == name).any()]
    is_defined = measures[["first", "second"]].notna().any(axis=1)
    return Comparison(
        (Path(first), Path(second)),
        changed,
        measures[is_defined].reset_index(drop=True),
        verdicts,
        main or list(measures["measure"].unique()),
        notes,
    )
