"""Two series at each site: two variables, two data sets, or two stations."""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from evgrid.errors import InputError, listing
from evgrid.events.pairing import Pairing
from evgrid.events.timeline import observed_months
from evgrid.ingest.network import Network
from evgrid.ingest.screening.review import Review
from evgrid.ingest.series import read_series
from evgrid.storage import Location
from evgrid.surveys.interface import variables_of
from evgrid.surveys.stations import StationSurvey
from evgrid.variables import SECOND_POSITION


class StationPairs(StationSurvey):
    def _read(self, files: list[Location]) -> xr.Dataset:
        study, dropped = self._study, self._study.observations.suspect == "drop"
        with self._runner.stage("Reading observations"):
            networks = read_series(study, files, self._load, self._notes)
            if len(networks) == 1:
                networks = [networks[0].only([name], "model.pair") for name in study.pair or ()]
            networks = self._matched(networks)
            reviews = [Review.of(network) for network in networks]
        self.reading = " ".join(dict.fromkeys(network.history for network in networks))
        self.observed = [review.observed for review in reviews]
        self.variables = variables_of(study, [(each.quantity, each.units) for each in networks])
        suspects, said = [], list[list[str]]()
        for variable, network, review in zip(self.variables, networks, reviews, strict=True):
            suspects.append(review.table(dropped).assign(variable=variable.name))
            said.append(network.notes + review.notes(dropped))
        self._suspects = pd.concat(suspects)
        self._place(self._sites_of(networks))
        months = [observed_months(review.by_month) for review in reviews]
        pairing = Pairing.of(study.events, [each.times for each in networks], months, self._notes)
        self.timelines, summaries = [reducer.timeline for reducer in pairing.reducers], []
        for reducer, network, review, own in zip(
            pairing.reducers, networks, reviews, said, strict=True
        ):
            network = review.without_suspects() if dropped else network
            summaries.append(self._summarise(network, reducer, own)[0])
        for variable, own, others in zip(self.variables, said, said[::-1], strict=True):
            self._notes += [note if note in others else f"{variable.name}: {note}" for note in own]
        return pairing.finish(summaries)

    def _matched(self, networks: list[Network]) -> list[Network]:
        """Lone stations are each other's match; others go by their ids."""
        first, second = (network.ids for network in networks)
        if len(first) == len(second) == 1 or np.array_equal(first, second):
            return networks
        if not len(shared := first[np.isin(first, second)]):
            raise InputError(
                f"The two series share no station: one has {listing(first, 3)}, and the other "
                f"{listing(second, 3)}. Give matching stations the same id."
            )
        if len(alone := np.setxor1d(first, second)):
            self._notes.append(f"Only one of the two series has {listing(alone)}: left out.")
        return [network.at(shared) for network in networks]

    def _sites_of(self, networks: list[Network]) -> Network:
        """Two stations make one site, where the first of them is."""
        first, second = (network.stations for network in networks)
        if first.index[0] == second.index[0]:
            return networks[0]
        stations = first.set_axis(pd.Index([f"{first.index[0]} & {second.index[0]}"], object))
        if "name" in first and "name" in second:
            stations = stations.assign(name=f"{first['name'].iloc[0]} & {second['name'].iloc[0]}")
        if not len(networks[1].unplaced):
            self._about[SECOND_POSITION] = second[["lon", "lat"]].iloc[0].tolist()
        return replace(networks[0], stations=stations)
