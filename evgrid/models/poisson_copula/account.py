"""One site of the `poisson-copula` model, for the report and the summary."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import ndtri

from evgrid.charts import Chart, Mark, Section, figure_text
from evgrid.dependence.copulas.concordance import independence_p, mean_ranks, rank_measures
from evgrid.dependence.copulas.crenc import MOMENTS
from evgrid.dependence.copulas.transforms import maxima_copula, raised_copula
from evgrid.events.pairing import margins_of
from evgrid.models.joint import sections
from evgrid.models.joint.layers import COPULAS, MODEL
from evgrid.models.joint.review import Account
from evgrid.models.poisson_copula import checks, hazard, margin_account
from evgrid.models.poisson_copula.law import PosteriorLaw, posterior_law
from evgrid.models.poisson_copula.posterior import Series
from evgrid.models.poisson_copula.sites import RATIOS, Fitter
from evgrid.results.naming import headline_period
from evgrid.study_joint import of_side

_MISFIT, _SWAYED = 0.01, 0.1
_DIAGONAL = np.linspace(0.05, 0.95, 19)


@dataclass(frozen=True)
class Describer:
    fitter: Fitter

    def describe_site(self, job: tuple[xr.Dataset, xr.Dataset]) -> Account:
        (site, extremes), fitter = job, self.fitter
        number = int(extremes["site"])
        rng = np.random.default_rng([fitter.seed, number, 3])
        series = [Series.of(margin)[0] for margin in margins_of(extremes)]
        if len(series) == 1:
            draws = fitter.margin(series[0], 0, number).draws
            return self._margin(site, series[0], draws, 0, fitter.units, rng)
        draws = site[MODEL].to_numpy()[..., 0].astype(float)
        margins = [
            self._margin(site, series[i], draws[3 * i : 3 * i + 3], i, variable.units, rng)
            for i, variable in enumerate(fitter.variables)
        ]
        account = self._joint(site, extremes, draws, margins, rng)
        for variable, own in zip(fitter.variables, margins, strict=True):
            account.facts.setdefault("variables", {})[variable.name] = own.facts
            account.parameters |= {f"{k}_{variable.name}": v for k, v in own.parameters.items()}
            account.doubts += [
                doubt.replace("{}", f"{{}} ({variable.name})") for doubt in own.doubts
            ]
            account.sections += [
                replace(section, title=f"{variable.name}: {section.title.lower()}", folded=True)
                for section in own.sections
            ]
        return account

    def _margin(
        self,
        site: xr.Dataset,
        series: Series,
        draws: np.ndarray,
        side: int,
        units: str,
        rng: np.random.Generator,
    ) -> Account:
        settings, request, account = self.fitter.settings, self.fitter.request, Account()
        prior, levels = of_side(settings.prior, side), settings.levels_of(side)
        period = headline_period(site)
        account.add("posterior", margin_account.posterior_section(series, draws, prior, units))
        account.add("hazard", margin_account.hazard_section(series, draws, levels, units, request))
        account.add(
            "sensitivity",
            margin_account.sensitivity_section(series, prior, period, request.convention),
        )
        rows = checks.margin_checks(series.values, draws, rng)
        account.add("checks", margin_account.check_section(rows))
        for name, own in zip(("shape", "scale", "rate"), draws, strict=True):
            account.parameters[name] = margin_account.parameter_entry(own, request)
        if any(abs(row["change"]) > _SWAYED for row in account.facts["sensitivity"]):
            account.doubts.append(
                f"At {{}}, moving one bound of the prior changes the {period:g}-year level by over "
                f"{_SWAYED:.0%}. See the sensitivity tables in report.html."
            )
        if rows[0]["p"] < _MISFIT or abs(rows[-1]["p"] - 0.5) > 0.5 - _MISFIT / 2:
            account.doubts.append(
                "At {}, the log-excesses fail a predictive check. Try a higher threshold, or a "
                "wider prior."
            )
        return account

    def _joint(
        self,
        site: xr.Dataset,
        extremes: xr.Dataset,
        draws: np.ndarray,
        margins: list[Account],
        rng: np.random.Generator,
    ) -> Account:
        fitter, law, account = self.fitter, posterior_law(site), Account()
        about, centre = (fitter.variables, fitter.request), posterior_law(site, 0)
        joint = (extremes["used"].all("variable") & extremes["paired"]).to_numpy()
        values = extremes["value"].to_numpy()[:, joint]
        named = {"joint_rate": draws[10]}
        if law.copulas.is_gumbel:
            named["delta"] = draws[11]
        else:
            weights = zip(MOMENTS, draws[11:], strict=False)
            named |= {f"alpha_{name}": own for name, own in weights if own.any()}
        named |= {name: own[0, 1:] for name, own in law.dependence().items()}
        for side, variable in enumerate(fitter.variables):
            named[f"joint_shape_{variable.name}"] = draws[6 + 2 * side]
            named[f"joint_scale_{variable.name}"] = draws[7 + 2 * side]
        account.parameters = {
            k: margin_account.parameter_entry(v, about[1]) for k, v in named.items()
        }
        account.facts["copula"] = COPULAS[site["copula"].item()]
        account.facts["share_both_shapes_negative"] = np.mean((draws[0] < 0) & (draws[3] < 0))
        assert fitter.settings.design
        account.add("design_points", sections.curve_section(site, posterior_law, *about))
        account.add("design", sections.design_section(law, fitter.settings.design, *about))
        levels = [[r["level"] for r in m.facts["hazard"] if "up_to" not in r] for m in margins]
        account.add("hazard", self._pairs(law, levels))
        account.add("posterior", _copula_section(centre, named, values))
        account.add("moments", _moment_section(site, named, values))
        account.add("transforms", _transform_section(centre))
        account.add("checks", margin_account.check_section(checks.joint_checks(values, law, rng)))
        account.add("joint_exceedances", sections.count_section(law, extremes, about[1].interval))
        if any(abs(row["p"] - 0.5) > 0.5 - _MISFIT / 2 for row in account.facts["checks"]):
            account.doubts.append("At {}, the copula fails a predictive check. Try the other one.")
        return account

    def _pairs(self, law: PosteriorLaw, levels: list[list[float]]) -> tuple[Section, hazard.Rows]:
        rows, (first, second) = (
            hazard.pair_rows(law, levels, self.fitter.request),
            self.fitter.variables,
        )
        table: dict[float, dict[str, Any]] = {}
        for row in rows:
            down, across = row["levels"]
            cells = table.setdefault(down, {f"{first.name} \\ {second.name}": f"over {down:g}"})
            cells[f"over {across:g}"] = margin_account.summary_text(row["return_period"])
        note = "Return periods, in years, of a storm that exceeds both levels."
        return Section("Joint hazard", note, [], list(table.values())), rows


def _copula_section(
    centre: PosteriorLaw, named: dict[str, np.ndarray], values: np.ndarray
) -> tuple[Section, Any]:
    ranks = mean_ranks(values) / (values.shape[1] + 1)
    square = sections.contour_chart("The copula, over the ranks", centre.copula, ranks)
    with np.errstate(divide="ignore"):
        scores = [np.clip(ndtri([mark.x, mark.y]), -3, 3) for mark in square.marks]
    marks = [replace(mark, x=x, y=y) for mark, (x, y) in zip(square.marks, scores, strict=True)]
    charts = [square, Chart("The same, as normal scores", "First", "Second", marks)]
    own = [name for name in named if name.startswith(("delta", "alpha"))]
    charts += [margin_account.histogram(name, named[name]) for name in own]
    note = f"Of the {values.shape[1]:,} storms in which both were over their thresholds."
    facts = {name: hazard.quantiles(draws) for name, draws in named.items()}
    section = Section("Joint storms", note, charts, margin_account.quantile_table(named))
    return section, facts | {"quantiles": hazard.QUANTILES}


def _moment_section(
    site: xr.Dataset, named: dict[str, np.ndarray], values: np.ndarray
) -> tuple[Section, Any]:
    rows: hazard.Rows = [{"moment": k, "sample": v} for k, v in rank_measures(values).items()]
    table = [
        {"Measure": row["moment"], "In the record": figure_text(row["sample"])} for row in rows
    ]
    for row, cells, ratio in zip(rows, table, site.get(RATIOS, ()), strict=False):
        row |= {"likelihood_ratio": ratio.item(), "chosen": f"alpha_{row['moment']}" in named}
        cells |= {"Twice its gain, alone": row["likelihood_ratio"], "Chosen": row["chosen"]}
    p = independence_p(values)
    note = f"A test of independence of the joint storms' sizes gives p = {figure_text(p, 2)}."
    return Section("Rank measures", note, [], table), {"independence_p": p, "measures": rows}


def _transform_section(centre: PosteriorLaw) -> tuple[Section, Any]:
    diagonal, rate = np.array([_DIAGONAL, _DIAGONAL]), centre.joint[0].rate.item()
    found = {
        "joint storms": centre.copula(*diagonal),
        "over both medians": raised_copula(centre.copula, (0.5, 0.5), diagonal),
        "yearly maxima": maxima_copula(centre.copula, rate, diagonal),
        "50-year maxima": maxima_copula(centre.copula, 50 * rate, diagonal),
    }
    roles: Any = ("model", "own", "data", "guide")
    marks = [
        Mark("line", role, _DIAGONAL, own - _DIAGONAL**2, name)
        for (name, own), role in zip(found.items(), roles, strict=True)
    ]
    chart = Chart("Dependence that is left", "Quantile q", "C(q, q) − q²", marks)
    note = (
        "The exact copulas of the joint storms over higher thresholds, and of their maxima, at the "
        "median parameters. 0 is independence."
    )
    facts = {name.replace(" ", "_"): own for name, own in found.items()}
    return Section("Raised thresholds, and maxima", note, [chart]), {"quantile": _DIAGONAL} | facts
