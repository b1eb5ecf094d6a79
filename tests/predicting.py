"""The predict stage on its own."""

from ifms_range.diagnostics import Provenance
from ifms_range.options import catalogue
from ifms_range.options.models import Predict
from ifms_range.spice.kernel_set import KernelSet


def predict(paths, time_s, naif_id=-41, station="NN", provenance=None, **options):
    sky = KernelSet(paths, catalogue.load({}))
    spacecraft = sky.catalogue.spacecraft["MEX1"].model_copy(update={"naif_id": naif_id})
    route = sky.route(spacecraft, sky.catalogue.stations[station], Predict(**options))
    return sky.predict(route, time_s, provenance or Provenance())
