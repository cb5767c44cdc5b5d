"""The labels of experiments: which are missing, and which spellings are one label."""

import re
from collections import Counter

import numpy as np

from jaxid.errors import InputError
from jaxid.tables import Table
from jaxid.tables.columns import Column, folded, spaced

_NOT_AVAILABLE = ("NA", "N/A", "#N/A", "nan", "NaN", "<NA>")


def check_labels(column: Column, table: Table, is_first: bool) -> None:
    """Any text is a label, "none" and "-" too, but NA in a single row is a gap."""
    counts = Counter(column.texts)
    table.check_legible(counts)
    gaps = {"", *(text for text in _NOT_AVAILABLE if counts[text] == 1)}
    column.require(np.array([text in gaps for text in column.texts]))
    for line, (label, *_) in table.lookalikes if is_first else ():
        if label.lstrip("#") not in counts and not re.match(r"#+(\s|$)", label):
            raise InputError(
                f"{column.where} {line}: {label!r} could be a label or the start of a comment. "
                "Rename the label, or put a space after the # of a comment."
            )


def unified(labels: np.ndarray, times: np.ndarray, notes: list[str]) -> np.ndarray:
    """One spelling for labels that differ in spaces, or in letter case by a slip.

    Spellings that were both measured at one time, as AA and aa are, are two experiments.
    """
    spelled = sorted(set(labels.tolist()), reverse=True)
    by_spacing = {spaced(text): text for text in spelled}
    spelling = {text: by_spacing[spaced(text)] for text in spelled}
    labels = np.array([spelling[text] for text in labels.tolist()], object)
    families: dict[str, list[str]] = {}
    for text in sorted(by_spacing.values()):
        families.setdefault(folded(text), []).append(text)
    for family in (family for family in families.values() if len(family) > 1):
        rows = [labels == text for text in family]
        listed = " and ".join(map(repr, family))
        if _is_slip(family, [times[mine] for mine in rows], listed):
            labels[np.any(rows, axis=0)] = family[0]
            notes.append(f"The labels {listed} were taken as one experiment.")
        else:
            notes.append(f"The labels {listed} were taken as different experiments.")
    return labels


def _is_slip(family: list[str], times: list[np.ndarray], listed: str) -> bool:
    name = folded(family[0])
    is_genotype = re.fullmatch(r"(([a-z])\W?\2\W*)+", name)
    is_word = len(set(filter(str.isalpha, name))) > 2 and not is_genotype
    stray = sorted(map(len, times))[-2] == 1
    distinct = [np.unique(own) for own in times]
    if len(np.unique(np.concatenate(distinct))) < sum(map(len, distinct)):
        return is_word and stray
    if is_word or stray:
        return True
    if is_genotype:
        return False
    raise InputError(
        f"The labels {listed} could be one experiment or several. Spell them alike, or rename one."
    )
