"""Run chains as tasks, round after round, until they agree or reach the cap."""

import copy
from dataclasses import dataclass

import numpy as np

from evgrid.cluster.runner import Runner
from evgrid.models.bayes.posterior import Draws, quantities
from evgrid.models.bayes.sampler import Guide
from evgrid.models.bayes.specification import Specification
from evgrid.models.bayes.warmup import Chain, find_guide, start_chain
from evgrid.models.mixing import has_mixed, mixing

_FIRST, _MOST_KEPT = 400, 1600  # draws a chain; beyond the second, every other one is dropped


@dataclass(frozen=True)
class Sampled:
    draws: Draws
    guide: Guide
    iterations: int  # a chain, after its warm-up
    max_rhat: float
    min_ess: float
    slowest: str

    @property
    def converged(self) -> bool:
        return has_mixed(self.max_rhat, self.min_ess)


def _judged(draws: Draws, model: Specification, anyway: bool) -> tuple[float, float, str]:
    """The fields' many values are looked at only once the rest will do, or `anyway`."""
    named = {name: each.scores for name, each in quantities(draws, model).items()}
    names, (rhat, ess) = list(named), mixing(np.stack(list(named.values()), axis=-1))
    if anyway or has_mixed(rhat.max(), ess.min()):
        own_rhat, own_ess = mixing(draws.values)
        rhat, ess = np.append(rhat, own_rhat.max(axis=1)), np.append(ess, own_ess.min(axis=1))
        names += [f"{field.name} at a site" for field in model.margin.fields]
    return float(rhat.max()), float(ess.min()), names[int(ess.argmin())]


def _find(model: Specification, seed: int) -> tuple[Guide, Chain]:
    return find_guide(model.problem, seed)


def _advance(
    chain: Chain, model: Specification, guide: Guide, count: int, thinning: int
) -> tuple[Chain, Draws]:
    chain = copy.deepcopy(chain)  # a task may be run twice
    rows = chain.run(model.problem, guide, count, thinning)
    assert rows is not None
    return chain, Draws.of(rows, model)


def sample(model: Specification, chains: int, cap: int, seed: int, runner: Runner) -> Sampled:
    [(guide, pilot)] = runner.map("Guiding the sampler", _find, [model], seed)
    states = runner.map("Warming up", start_chain, range(chains), model.problem, guide, pilot, seed)
    kept: list[np.ndarray] = []
    done, thinning = 0, 1
    while True:
        if done // thinning >= _MOST_KEPT:
            kept, thinning = [array[:, 1::2] for array in kept], 2 * thinning
        count = min(_FIRST, (cap - done) // thinning)
        done += count * thinning
        found = runner.map(f"Sampling to {done:,}", _advance, states, model, guide, count, thinning)
        states = [chain for chain, _ in found]
        new = [np.stack(each) for each in zip(*(draws.arrays() for _, draws in found), strict=True)]
        kept = (
            [np.concatenate(pair, axis=1) for pair in zip(kept, new, strict=True)] if kept else new
        )
        is_last = cap - done < 2 * thinning
        sampled = Sampled(Draws(*kept), guide, done, *_judged(Draws(*kept), model, is_last))
        if sampled.converged or is_last:
            return sampled
