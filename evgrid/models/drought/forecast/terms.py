"""The terms of a forecast's regression: the thesis's candidates (§6.1.2), and their values."""

from functools import cache
from typing import NamedTuple

import numpy as np

from evgrid.errors import InputError, suggestion
from evgrid.models.drought.forecast.covariates import (
    COLUMNS,
    FLAGS,
    OF_THE_EPISODE,
    OF_THE_SPELL,
    OUTLOOK,
    Rows,
)
from evgrid.study_drought import Forecast

TARGETS = ("remaining", "ending")
MOST_SPELLS = 4  # more count as so many
_SUFFIXES = dict(zip(FLAGS, ("ei", "er", "eips"), strict=True))
# Where the flag is 0, so is the covariate, and their product would repeat it.
_IMPLIED = {"direc": FLAGS, "dimaxt": ("estimax",), "dimaxpst": ("estimax", "estimaxpst")}


class Term(NamedTuple):
    """column ** power × flag × a polynomial in the count of spells. −1 is no column or flag."""

    column: int
    power: int = 1
    flag: int = -1
    degree: int = 0

    @property
    def name(self) -> str:
        text = COLUMNS[self.column] + str(self.power) * (self.power > 1) if self.column >= 0 else ""
        text += _SUFFIXES[COLUMNS[self.flag]] if self.flag >= 0 else ""
        return f"f{self.degree}*{text}".rstrip("*") if self.degree else text


@cache
def thesis_terms(episodes: str, most_spells: int = 1) -> tuple[Term, ...]:
    of_droughts, number = episodes == "droughts", COLUMNS.index
    numeric, flags = OF_THE_EPISODE + OF_THE_SPELL * of_droughts, FLAGS[: 2 + of_droughts]
    powers = range(1, 3 if of_droughts else 4)
    plain = [Term(number(name), power) for name in numeric for power in powers]
    plain += [Term(number(flag)) for flag in flags]
    products = [
        Term(number(name), power, number(flag))
        for name in numeric
        for flag in flags
        for power in powers
        if flag not in _IMPLIED.get(name, ())
    ]
    by_spells = [
        term._replace(degree=degree)
        for degree in range(1, most_spells if of_droughts else 1)
        for term in (Term(-1), *plain)
    ]
    return (*plain, *products, *by_spells)


def candidates(episodes: str, most_spells: int) -> tuple[Term, ...]:
    return (*(Term(COLUMNS.index(name)) for name in OUTLOOK), *thesis_terms(episodes, most_spells))


def terms_named(names: list[str], episodes: str, key: str) -> tuple[Term, ...]:
    known = {term.name: term for term in candidates(episodes, MOST_SPELLS)}
    for name in names:
        if name not in known:
            raise InputError(
                f"model.forecast.{key}: '{name}' is no term for {episodes}. "
                f"{suggestion(name, known)}"
            )
    return tuple(known[name] for name in dict.fromkeys(names))


def check_terms(settings: Forecast) -> None:
    for target in TARGETS:
        if (names := getattr(settings, target)) != "stepwise":
            terms_named(names, settings.episodes, target)


@cache
def _polynomials(most_spells: int) -> np.ndarray:
    """Over (count − 1, degree), orthogonal over the counts. Degrees that they lack are 0."""
    basis, triangle = np.linalg.qr(np.vander(np.arange(most_spells), increasing=True))
    basis = basis * np.sign(triangle.diagonal()) * np.sqrt(most_spells)
    return np.pad(basis, [(0, 0), (0, MOST_SPELLS - most_spells)])


def design(rows: Rows, terms: tuple[Term, ...], most_spells: int) -> np.ndarray:
    """Over (row, the intercept and then the terms)."""
    column, power, flag, degree = np.array([Term(-1), *terms]).T
    values = np.column_stack([rows.values, np.ones(len(rows.site))])
    spells = np.minimum(rows.column("nper"), most_spells).astype(int)
    found = values[:, column] * values[:, flag] * _polynomials(most_spells)[:, degree][spells - 1]
    for higher in (2, 3):
        found[:, power >= higher] *= values[:, column[power >= higher]]
    return np.ascontiguousarray(found)
