"""Draws from the posterior, by name."""

from dataclasses import dataclass

import numpy as np

from evgrid.models.bayes.priors import values_at
from evgrid.models.bayes.specification import Specification


@dataclass(frozen=True)
class Draws:
    """Each array starts with (chain, draw), or with one axis of draws once they are `pooled`."""

    scores: np.ndarray  # then (spatial field, 3)
    values: np.ndarray  # then (field, site)
    terms: np.ndarray  # then each field's, end to end
    accepted: np.ndarray  # then (moves, leaps)

    @classmethod
    def of(cls, rows: np.ndarray, model: Specification) -> "Draws":
        """From the rows of `run_chain`, without the errors that sites share."""
        prior, fields = model.problem.prior, model.margin.fields
        ends = np.cumsum([3 * len(prior.spatial), *prior.loadings.shape])
        scores, values, normals, accepted = np.split(rows, ends, axis=-1)
        first = model.shared_from
        values = values - normals[..., first:] @ prior.loadings[:, first:].T
        means, deviations = (
            np.concatenate([getattr(f, k) for f in fields]) for k in ("means", "deviations")
        )
        return cls(
            scores.reshape(*rows.shape[:-1], len(prior.spatial), 3).copy(),
            values.reshape(*rows.shape[:-1], len(fields), -1),
            means + deviations * normals[..., : len(means)],
            accepted.copy(),
        )

    def arrays(self) -> tuple[np.ndarray, ...]:
        return self.scores, self.values, self.terms, self.accepted

    def pooled(self, most: int) -> "Draws":
        """Evenly from all chains."""
        chains, length = self.values.shape[:2]
        taken = np.linspace(0, chains * length - 1, min(most, chains * length)).round().astype(int)
        return Draws(*(array[taken // length, taken % length] for array in self.arrays()))

    def terms_of(self, model: Specification, index: int) -> np.ndarray:
        ends = np.cumsum([0, *(len(field.terms) for field in model.margin.fields)])
        return self.terms[..., ends[index] : ends[index + 1]]

    def scores_of(self, model: Specification, index: int) -> np.ndarray:
        return self.scores[..., model.problem.prior.spatial.tolist().index(index), :]

    def hyperparameters(self, model: Specification, index: int) -> np.ndarray:
        """Sill, range and nugget, along the last axis."""
        tables = model.margin.fields[index].tables
        assert tables is not None
        return values_at(tables, self.scores_of(model, index))


@dataclass(frozen=True)
class Quantity:
    """One term or hyperparameter: its draws, and their normal scores under its prior."""

    draws: np.ndarray
    scores: np.ndarray
    table: np.ndarray | None = None  # of a hyperparameter's prior


def quantities(draws: Draws, model: Specification) -> dict[str, Quantity]:
    found, names = {}, ("sill", f"range_{model.covariates.distance_unit}", "nugget")
    for index, field in enumerate(model.margin.fields):
        terms = draws.terms_of(model, index)
        scores = (terms - field.means) / field.deviations
        for i, term in enumerate(field.terms):
            found[f"{field.name}.{term}"] = Quantity(terms[..., i], scores[..., i])
        for i, table in enumerate(() if field.tables is None else field.tables):
            values, scores = draws.hyperparameters(model, index), draws.scores_of(model, index)
            found[f"{field.name}.{names[i]}"] = Quantity(values[..., i], scores[..., i], table)
    return found
