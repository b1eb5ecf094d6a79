"""The predict stage on its own."""

from ifms_range.options.models import Predict
from ifms_range.records.journal import Journal
from ifms_range.simulate.truth import Truth


def predict(paths, time_s, naif_id=-41, station="NN", journal=None, **options):
    sky = Truth(paths)
    spacecraft = sky.catalogue.spacecraft["MEX1"].model_copy(update={"naif_id": naif_id})
    return sky.predict(
        spacecraft,
        sky.catalogue.stations[station],
        time_s,
        Predict(**options),
        journal or Journal(),
    )
