"""The predict stage on its own."""

from ifms_range.options import catalogue
from ifms_range.options.models import Predict
from ifms_range.quality.journal import Journal
from ifms_range.selection import kernels
from ifms_range.selection.listing import list_files
from ifms_range.stages.predict import predict as stage
from ifms_range.stages.predict import spice


def predict(paths, time_s, naif_id=-41, station="NN", journal=None, **options):
    known = catalogue.load({})
    spacecraft = known.spacecraft["MEX1"].model_copy(update={"naif_id": naif_id})
    found = kernels.gather(list_files(map(str, paths), "kernels"), None)
    assert not found.problems
    with spice.loaded(found):
        return stage.predict(
            spacecraft,
            known.stations[station],
            time_s,
            found,
            known,
            Predict(**options),
            journal or Journal(),
        )
