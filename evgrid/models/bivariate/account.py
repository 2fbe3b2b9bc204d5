"""One site of the `bivariate` model, for the report and the summary."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import ndtri

from evgrid.charts import Chart, Mark, Role, Section, figure_text
from evgrid.dependence.copulas import empirical, families
from evgrid.dependence.copulas.fitting import paired_sample, ranked
from evgrid.dependence.copulas.likelihood import Sample
from evgrid.margins.levels import LevelRequest
from evgrid.models.bivariate.law import BivariateLaw, bivariate_law, unpacked
from evgrid.models.bivariate.selection import LEVEL
from evgrid.models.bivariate.sites import CANDIDATES
from evgrid.models.joint import sections
from evgrid.models.joint.layers import COPULAS, MODEL
from evgrid.models.joint.review import Account
from evgrid.study_joint import Bivariate
from evgrid.variables import Variable

_T = np.linspace(0, 1, 41)
_LEAST_ABOVE = 4  # events, at the highest level of χ(q)


@dataclass(frozen=True)
class Describer:
    settings: Bivariate
    variables: tuple[Variable, ...]
    request: LevelRequest

    def describe_site(self, job: tuple[xr.Dataset, xr.Dataset]) -> Account:
        (site, extremes), account = job, Account()
        law, about = bivariate_law(site), (self.variables, self.request)
        assert self.settings.design
        account.facts["copula"] = COPULAS[site["copula"].item()]
        account.add("design_points", sections.curve_section(site, bivariate_law, *about))
        account.add("design", sections.design_section(law, self.settings.design, *about))
        account.add("candidates", self._candidates(site, law))
        account.add("ranks", self._ranks(site, law, _ranks_of(extremes)))
        account.add(
            "joint_exceedances", sections.count_section(law, extremes, self.request.interval)
        )
        account.parameters = self._parameters(site, law)
        chosen = next(row for row in account.facts["candidates"] if row["chosen"])
        account.scores = {"deviance": -2 * chosen["log_likelihood"], "aic": chosen["aic"]}
        if site["independence_p"].item() > LEVEL:
            account.doubts.append(
                "At {}, the record does not rule out that the two are independent. AND periods "
                "could then be far longer than estimated: read their bounds."
            )
        return account

    def _candidates(self, site: xr.Dataset, law: BivariateLaw) -> tuple[Section, sections.Rows]:
        rows: sections.Rows = []
        margins = (6 - 2 * law.is_peaks) * (self.settings.method == "joint")
        facts = site[CANDIDATES].to_numpy()[..., 0].astype(float)
        for name, (height, p, converged, *place) in zip(self.settings.families, facts, strict=True):
            if np.isnan(height):
                continue
            family, coordinates = families.FAMILIES.index(name), np.array(place)
            parameters = families.named_parameters(family, coordinates)
            ends = np.isclose(coordinates, families.BOUNDS[family], 0, 1e-6)[:, : len(parameters)]
            rows.append(
                {
                    "copula": name,
                    "parameters": parameters,
                    "chi": families.tail_dependence(family, coordinates).item(),
                    "kendall_tau": families.kendall_tau(family, coordinates).item(),
                    "log_likelihood": float(height),
                    "aic": float(2 * (len(parameters) + margins - height)),
                    "p": p,
                    "converged": bool(converged),
                    "on_boundary": bool(ends.any()),
                    "chosen": family == law.family.item(),
                }
            )
        table = [
            {
                "Copula": row["copula"] + ("" if row["converged"] else " (not converged)"),
                "Parameters": ", ".join(
                    f"{k} {figure_text(v)}" for k, v in row["parameters"].items()
                ),
                "χ": figure_text(row["chi"]),
                "AIC": row["aic"],
                "Fit p": figure_text(row["p"], 2),
                "On a bound": row["on_boundary"],
                "Chosen": row["chosen"],
            }
            for row in sorted(rows, key=lambda row: row["aic"])
        ]
        note = (
            "The choice is the least AIC among those that no bound holds back, and that pass their "
            "test. A difference under 2 decides nothing."
        )
        return Section("Copulas", note, [], table), rows

    def _ranks(self, site: xr.Dataset, law: BivariateLaw, ranks: Sample) -> tuple[Section, Any]:
        copula, interval = (law.family.item(), law.coordinates[0, 0]), self.request.interval
        estimates = {"cfg": empirical.estimated_pickands(ranks, _T)}
        if law.is_peaks:
            estimates = {"pickands": estimates["cfg"]}
        else:
            estimates["pickands"] = empirical.pickands_estimate(np.exp(ranks.logs), _T)
        fitted = law.summary(families.pickands(law.family, law.coordinates, _T), interval)[:, 0]
        marks = [Mark("trace", "guide", [0, 0.5, 1, 0], [1, 0.5, 1, 1])]
        marks += [
            Mark("band", "model", _T, fitted[1:]),
            Mark("line", "model", _T, fitted[0], "fitted"),
        ]
        roles: list[Role] = ["own", "data"]
        for (name, values), role in zip(estimates.items(), roles, strict=False):
            marks.append(Mark("line", role, _T, values, {"cfg": "CFG"}.get(name, "Pickands")))
        lowest = max(ranks.exact.dot(ranks.weights).min() / (ranks.weights.sum() + 1), 1e-6)
        chances = np.geomspace(min(lowest, 0.8), _LEAST_ABOVE / ranks.weights.sum(), 20)
        levels, z = 1 - chances, float(ndtri(0.5 + interval / 2))
        (chi, bar), both = (
            empirical.chi_curves(ranks, levels, z),
            families.both_above(*copula, chances, chances),
        )
        modelled = (
            np.full(len(levels), site["chi"].item()),
            2 * np.log(chances) / np.log(both) - 1,
        )
        charts = [Chart("Pickands' function", "t", "A(t)", marks)]
        for name, seen, model in zip(("χ(q)", "χ̄(q)"), (chi, bar), modelled, strict=True):
            own = [
                Mark("band", "own", levels, seen[::2]),
                Mark("line", "own", levels, seen[1], "ranks"),
            ]
            own.append(Mark("line", "model", levels, model, "fitted"))
            charts.append(Chart(f"Tail dependence {name}", "Quantile q", name, own))
        if not law.is_peaks:
            pairs = np.exp(-np.exp(ranks.logs))
            charts.append(
                sections.contour_chart("The copula", partial(families.copula, *copula), pairs)
            )
        ties = [
            int(exact.sum() - len(np.unique(logs[exact])))
            for logs, exact in zip(ranks.logs, ranks.exact, strict=True)
        ]
        tau, p = site["sample_tau"].item(), site["independence_p"].item()
        note = (
            f"{site['n_both'].item():,} of {site['n'].item():,} events have an extreme of each, "
            f"and among them Kendall's τ is {figure_text(tau, 2)}. Ties: {ties[0]} and {ties[1]}. "
            f"A test of independence gives p = {figure_text(p, 2)}. These copulas keep χ(q) "
            "level; if the ranks' falls to 0, joint extremes are rarer than they say."
        )
        facts = {"kendall_tau": tau, "independence_p": p, "ties": ties, "t": _T[::4]}
        facts |= {name: values[::4] for name, values in estimates.items()}
        facts |= {"quantile": levels, "chi": chi[1], "chi_bar": bar[1]}
        return Section("Against the ranks", note, charts), facts

    def _parameters(self, site: xr.Dataset, law: BivariateLaw) -> dict[str, dict[str, Any]]:
        family, _, mean, factor, _ = (array[0] for array in unpacked(site[MODEL].to_numpy().T))
        named = partial(families.named_parameters, family.item())
        draws = law.dependence()
        drawn = np.array([list(named(each).values()) for each in law.coordinates[0]])
        draws |= {name: column[None] for name, column in zip(named(mean[8:]), drawn.T, strict=True)}
        sds = {name: own[0, 1:].std() for name, own in draws.items()}
        moved = np.array([list(named(mean[8:] + 1e-5 * way).values()) for way in factor[8:].T])
        if site["chi"].item() > 0:  # by the delta method, as a standard error is usually given
            sds |= zip(named(mean[8:]), 1e5 * np.linalg.norm(moved - drawn[0], axis=0), strict=True)
        for tail, each in zip(law.tails, self.variables, strict=True):
            own = {"rate": tail.rate} if law.is_peaks else {"location": law.sign * tail.base}
            for name, values in (own | {"scale": tail.scale, "shape": tail.shape}).items():
                draws[f"{name}_{each.name}"] = values[..., 0]
                sds[f"{name}_{each.name}"] = site[f"{name}_sd"].sel(variable=each.name).item()
        found = {}
        for name, values in draws.items():
            estimate, lower, upper = law.summary(values, self.request.interval)[:, 0]
            found[name] = {"estimate": estimate, "sd": sds[name], "lower": lower, "upper": upper}
        return found


def _ranks_of(extremes: xr.Dataset) -> Sample:
    values = extremes["value"].where(extremes["used"]).to_numpy()[:, extremes["paired"].to_numpy()]
    values = (values - np.nanmin(values, axis=1, keepdims=True)) / np.nanstd(values)
    slots = float(extremes["slots"]) if "slots" in extremes else None
    return ranked(paired_sample(values, np.ones(values.shape[1], bool), np.zeros(2), slots))
