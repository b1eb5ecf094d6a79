"""What becomes of the passes that an earlier delivery has put into a volume.

The volume may hold the only copy of one. So a pass leaves it only by the user's decision, or when
its recording arrives under another name.
"""

from collections.abc import Collection, Set
from pathlib import Path

from ifms_range.checksums import sha256
from ifms_range.errors import InputError, OutputError
from ifms_range.excerpts import some_of
from ifms_range.options import rules
from ifms_range.products import layout, logs, replaced
from ifms_range.products.footprint import Footprint
from ifms_range.products.index import Index
from ifms_range.products.record import PassRecord
from ifms_range.products.status import Status
from ifms_range.selection.timeline import Timeline
from ifms_range.tasks.volume.contents import Contents, DeliveryRequest


class EarlierPasses:
    def __init__(self, survey: Status, index: Index, request: DeliveryRequest) -> None:
        self._survey, self._index, self._request = survey, index, request
        self._folder = Path(request.folder)
        self._orphans = Timeline(survey.orphans)

    def settle(self, log_places: Collection[str], intact: Set[str], found: Contents) -> set[str]:
        """Note in `found` which of these passes stay and which go, and return the files that stay.

        `intact` are the files of the volume that are still as they were delivered.
        """
        delivered, staying, unknown = set(found.passes), set(), []
        for place in sorted(log_places):
            name = Path(place).stem
            try:
                record = logs.read(str(self._folder / place))
            except InputError:
                if name not in delivered:
                    unknown.append(name)
                continue
            now = self._name_now(record)
            is_left_out = name not in delivered and now not in delivered
            parts = {each.name for each in self._survey.recordings.parts_of(Footprint.of(record))}
            is_held_back = not found.held_back.isdisjoint({now or name, *parts})
            if is_held_back or (self._request.repair and is_left_out):
                if now != name:
                    self._require_its_name(name, now, delivered)
                if part := self._delivered_part(record, parts & delivered):
                    found.removed[name] = f"a part of its recording is delivered as {part}"
                elif name not in delivered:
                    staying |= self._keep(record, place, intact, found)
                    found.kept[name] = found.left_out.get(now or name, "the output folder lacks it")
            elif why := self._why_it_goes(record, now, found):
                found.removed[name] = why
            elif now is None:
                unknown.append(name)
        if unknown and not self._request.force:
            cause = f"holds passes that the output folder lacks: {some_of(unknown, 3)}"
            remedy = "Choose another DIR, or use --force to remove them."
            raise OutputError(cause, remedy, self._request.folder)
        found.removed |= dict.fromkeys(unknown, "the output folder lacks it")
        return staying

    def _name_now(self, record: PassRecord) -> str | None:
        """Of its recording, in the inputs or else in the output folder."""
        footprint = Footprint.of(record)
        if ranging_pass := self._survey.recordings.pass_of(footprint):
            return ranging_pass.name
        for stored in self._orphans.overlapping(footprint.first_s, footprint.last_s):
            product = self._index.names[stored.footprint.name]
            stands = product.log == stored.log and not product.successor
            if stands and stored.footprint.is_of_one_recording_with(footprint):
                return product.name
        return None

    def _why_it_goes(self, record: PassRecord, now: str | None, found: Contents) -> str | None:
        """None if it is only renewed, or if nothing is known of it."""
        name = record.product
        if why := found.left_out.get(now or name):
            return why
        if now:
            return None if now == name else f"its recording is delivered as {now}"
        if reason := rules.skip_of(name, self._survey.options):
            return f"skipped ({reason})"
        if (saved := Path(self._survey.store.path(replaced.place_of(record)))).exists():
            return f"another recording has its name now, and {saved} has its files"
        return None

    def _require_its_name(self, name: str, now: str | None, delivered: set[str]) -> None:
        if name in delivered and not self._request.force:
            cause = (
                f"its {name} is named {now} now, and cannot be delivered yet, while another"
                " recording would take its place"
            )
            remedy = f"Settle {now} first, or use --force to do without it."
            raise OutputError(cause, remedy, self._request.folder)

    def _delivered_part(self, record: PassRecord, parts: set[str]) -> str | None:
        """A recording is split if only some of its files get another ref_time_tag. To keep the
        whole beside a part would deliver samples twice, and to drop it would lose the rest."""
        part = min(parts, default=None)
        if part and not self._request.force:
            cause = (
                f"its {record.product} has been split in the inputs: {part} is ready, and the rest"
                " cannot be delivered yet"
            )
            remedy = "Settle the rest first, or use --force to do without it."
            raise OutputError(cause, remedy, self._request.folder)
        return part

    def _keep(self, record: PassRecord, log: str, intact: Set[str], found: Contents) -> set[str]:
        """Return a pass's files in the volume, but for a calibration that is delivered anew."""
        paths, is_whole = {}, True
        for file in record.products:
            places = layout.places_in_a_volume(file.name, file.is_shared)
            place = next((p for p in places if (self._folder / p).is_file()), places[0])
            path = self._folder / place
            if place in found.copies:
                continue
            if path.is_file():
                paths[place] = str(path)
            if not (place in paths and (file.is_shared or sha256(path) == file.sha256)):
                is_whole = False
                found.warnings.append(
                    f"{path} is missing or altered, and {record.product} cannot be delivered again"
                    " now. Restore the file from a copy."
                )
        found.describe(record, paths)
        paths[log] = str(self._folder / log)
        # Up to release 0.3.0, a pass was delivered with its local paths.
        has_paths = any(Path(each.path).is_absolute() for each in record.inputs)
        if has_paths and is_whole and intact >= paths.keys():
            found.add_copies(record, paths, self._survey.options)
        return set(paths)
