"""The predict stage on its own."""

from ifms_range import catalogue
from ifms_range.options import Predict
from ifms_range.paths import list_files
from ifms_range.stages import predict as stage
from ifms_range.stages.journal import Journal
from ifms_range.stages.predict import kernels


def predict(paths, time_s, naif_id=-41, station="NN", journal=None, **options):
    known = catalogue.load({})
    spacecraft = known.spacecraft["MEX1"].model_copy(update={"naif_id": naif_id})
    found = kernels.gather(list_files(map(str, paths), "kernels"), None)
    assert not found.problems
    with kernels.loaded(found):
        return stage.predict(
            spacecraft,
            known.stations[station],
            time_s,
            found,
            known,
            Predict(**options),
            journal or Journal(),
        )
