"""Predict light times from a list of kernels, without an options file or IFMS data."""

from collections.abc import Iterable
from os import PathLike

from ifms_range.arrays import Floats
from ifms_range.diagnostics import Provenance
from ifms_range.files import absolute
from ifms_range.options.catalogue import Catalogue, Spacecraft, Station
from ifms_range.options.listing import list_files
from ifms_range.options.models import Predict
from ifms_range.spice import loading, states
from ifms_range.spice.index import KernelIndex
from ifms_range.spice.prediction import Prediction, Route, predict
from ifms_range.spice.ranking import KernelChoice


class KernelSet:
    """Holds indexed kernels, which it ranks and loads for each prediction."""

    def __init__(self, paths: Iterable[str | PathLike[str]], catalogue: Catalogue) -> None:
        self.catalogue = catalogue
        self._index = KernelIndex(list_files(map(absolute, paths), "kernels"), None)
        if self._index.problems:
            raise self._index.problems[0]

    def route(self, spacecraft: Spacecraft, station: Station, options: Predict) -> Route:
        """Return the ends of the signal path, with the target looked up."""
        with loading.texts_loaded(self._index.texts):
            target = states.find_target(options.target or spacecraft.target, self.catalogue)
        return Route(spacecraft, station, target, options)

    def predict(self, route: Route, time_s: Floats, provenance: Provenance) -> Prediction:
        """Return the prediction for sorted times of reception, which must all be covered."""
        ends_s = time_s[[0, -1]].tolist()
        choice = KernelChoice(self._index, self.catalogue.orbits, ends_s, route.bodies, ())
        with loading.texts_loaded(self._index.texts):
            prediction = predict(route, time_s, choice.kernels, provenance)
        if prediction.gap:
            raise prediction.gap
        return prediction
