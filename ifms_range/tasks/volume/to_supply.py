"""What an archive's engineer must still supply for a volume. Nothing of this is made up."""

from collections.abc import Iterator
from pathlib import Path

from ifms_range.formats import pds4
from ifms_range.options import remedies
from ifms_range.tasks.volume.contents import Contents

_ABOUT_A_FOLDER = "what that folder holds"
_FILES = {
    "AAREADME.TXT": "what the volume holds",
    "VOLDESC.CAT": "its catalogue entry",
    "CATALOG": "the mission, host, instrument, data set, personnel and reference files",
    "CATALOG/CATINFO.TXT": _ABOUT_A_FOLDER,
    "INDEX/INDXINFO.TXT": _ABOUT_A_FOLDER,
}
_IF_THE_FOLDER_EXISTS = ("CALIB/CALINFO.TXT", "EXTRAS/EXTRINFO.TXT")


def still_to_supply(found: Contents, folder: str) -> Iterator[str]:
    needed = dict(_FILES)
    for name in _IF_THE_FOLDER_EXISTS:
        if Path(folder, name).parent.is_dir():
            needed[name] = _ABOUT_A_FOLDER
    for name, what in needed.items():
        if not Path(folder, name).exists():
            yield f"{name}: {what}"
    for key in ("DATA_SET_ID", "VOLUME_ID"):
        if any(row[key] == "UNK" for row in found.rows.values()):
            line = remedies.line(f"output.label.{key}", remedies.SUPPLY)
            yield f"a real {key}: add {line}, and run batch"
    if any(each.collection == pds4.UNREGISTERED for each in found.members.values()):
        collection = remedies.line("output.pds4_collection", remedies.SUPPLY)
        yield f"a registered PDS4 collection: add {collection}, and run batch"
    if found.members:
        yield "the PDS4 bundle"
    if found.members and (lacking := len(found.rows) - len(found.members)):
        extra = remedies.line("output.extras", "[pds4]")
        yield f"PDS4 labels for {lacking} tables: add {extra}, and run batch"
    if found.not_judged:
        yield (
            f"new labels for {found.not_judged} passes of release 0.1.0, which have no"
            " verdict and fail NASA's validator: run batch --upgrade"
        )
    if found.simulated:
        yield "real data: some or all of these passes are SIMULATED"
