"""Choose the files of an output folder that go into a volume, and redact their local details.

Local details are folder names and login names. Only a log contains folders, except in products up
to release 0.3.0, where a report or a TDM may too, and the default producer was the login name.
Tables and ECSV files contain neither, and are never changed.

A pass is judged on its own when it is made. If it stands out from its neighbours and is delivered
even so, its labels and TDMs in the volume say so.
"""

import hashlib
import re
import shlex
from collections import Counter, defaultdict
from collections.abc import Container, Iterator
from dataclasses import dataclass, field
from pathlib import PurePath

from ifms_range.errors import InputError
from ifms_range.excerpts import WRAP, some_of, spellings, without_folders
from ifms_range.files import open_binary
from ifms_range.formats import pds3, pds4, table, text
from ifms_range.mission.analysis import mixed_z_signs, read_mission
from ifms_range.options import remedies
from ifms_range.options.models import UNKNOWN_PRODUCER, Options
from ifms_range.storage import is_gone
from ifms_range.store import layout, migrate
from ifms_range.store.manifest import NOT_JUDGED, PassRecord
from ifms_range.store.products import StoredProduct
from ifms_range.store.states import Index, Product, State
from ifms_range.store.status import Status

# The text before and after the producer in a log, a TDM and a report.
_AROUND_THE_PRODUCER = (
    ("PRODUCER ID: ", "\n"),
    ("producer_id: ", "\n"),
    ("producer_id: '", "'"),
    ('producer_id: "', '"'),
    ('"producer_id": "', '"'),
    ("ORIGINATOR = ", "\n"),
    ("<ORIGINATOR>", "<"),
    ("Produced by ", " on "),
)
_NEXT_COMMENT = re.compile(r"\nCOMMENT |</COMMENT>\s*<COMMENT>")
_STANDS_OUT = "suspect, since it stands out from the neighbouring passes. On its own"
_LOG_WIDTH = 4000  # a longer value continues on the next line, with a plus sign on each


@dataclass(frozen=True)
class Redaction:
    """What to change in the files of one pass."""

    paths: tuple[str, ...]  # of its inputs
    login: str | None  # its producer, unless the options name that one
    outlier: str | None = None  # its name, if it stands out from its neighbours
    # The SHA-256 and the size of each file that has been changed, by its SHA-256 before.
    changed: dict[str, tuple[str, int]] = field(default_factory=dict)

    def apply(self, name: str, content: bytes) -> bytes:
        """Return the content that a file has in the volume."""
        if self.outlier and PurePath(name).name.startswith(self.outlier):
            content = _as_standing_out(PurePath(name).suffix, content)
        redact = {
            ".LOG": self._log,
            ".LBL": self._label,
            ".TDM": self._tdm,
            ".XML": self._tdm,
            ".HTM": self._text,
        }.get(PurePath(name).suffix[:4])
        if redact is None:
            return content
        return redact(content.decode(errors="surrogateescape")).encode(errors="surrogateescape")

    def _text(self, text: str) -> str:
        for login in spellings(self.login) if self.login else ():
            for before, after in _AROUND_THE_PRODUCER:
                text = text.replace(before + login + after, before + UNKNOWN_PRODUCER + after)
        return without_folders(text, self.paths)

    def _label(self, text: str) -> str:
        """Replace the producer, and keep the width of its record."""
        if not self.login:
            return text
        login = "|".join(map(re.escape, spellings(self.login)))
        return re.sub(
            rf'(?m)^(PRODUCER_ID += )"(?:{login})" *',
            lambda match: f'{match[1]}"{UNKNOWN_PRODUCER}"'.ljust(len(match[0])),
            text,
        )

    def _tdm(self, text: str) -> str:
        """Redact a message, in whose comments a path may be wrapped over several lines."""

        def comments(match: re.Match[str]) -> str:
            if not (separator := _NEXT_COMMENT.search(match[0])):
                return match[0]
            joined = _NEXT_COMMENT.sub(WRAP, match[0])
            return without_folders(joined, self.paths).replace(WRAP, separator[0])

        return self._text(re.sub(r"(?m)(?:^(?:COMMENT | *<COMMENT>).*\n)+", comments, text))

    def _log(self, text: str) -> str:
        """Redact a log, and list the checksums that the other files have in the volume."""
        text = self._text(text.replace("+\n+", ""))
        for before, (sha256, size) in self.changed.items():
            text = re.sub(rf'{before}([ ",]+)\d+', rf"{sha256}\g<1>{size}", text)
        return "\n".join(
            "+\n+".join(line[i : i + _LOG_WIDTH] for i in range(0, len(line), _LOG_WIDTH))
            for line in text.split("\n")
        )


def _as_standing_out(suffix: str, content: bytes) -> bytes:
    """Return a label or a TDM with the verdict that the neighbouring passes give."""
    if suffix not in (".LBL", ".xml", ".TDM", ".XML"):
        return content
    before = content.decode(errors="surrogateescape")
    if suffix == ".LBL":
        after = pds3.with_note_changed(before, "Verdict:", f"Verdict: {_STANDS_OUT}:")
    elif suffix == ".xml":
        after = before.replace("Verdict:", f"Verdict: {_STANDS_OUT}:", 1)
    else:
        after = re.sub(r"(DATA_QUALITY *[=>] *)VALIDATED", r"\1DEGRADED", before)
        after = re.sub(r"(COMMENT[ >]VERDICT:)", rf"\1 {_STANDS_OUT}:", after)
    return after.encode(errors="surrogateescape")


@dataclass(frozen=True)
class DeliveryRequest:
    options_path: str  # for the remedies
    folder: str
    with_suspect: bool = False
    force: bool = False
    repair: bool = False  # replace what a delivery wrote even if it is altered; remove no pass


@dataclass(frozen=True, slots=True)
class Copy:
    """A file that is to go into the volume, as it was when it was checked."""

    source: str
    source_md5: str
    redaction: Redaction
    md5: str  # in the volume

    def content(self) -> bytes:
        """Read the file again, and return it as the volume is to have it."""
        content = _read(self.source)
        _require_unchanged(table.md5(content) == self.source_md5, self.source)
        return self.redaction.apply(self.source, content)


@dataclass
class Contents:
    """The plan of a delivery: the files to copy, the index, and the outcome for each pass."""

    copies: dict[str, Copy] = field(default_factory=dict)  # by path in the volume
    rows: dict[str, dict[str, str]] = field(default_factory=dict)  # of the index, by label
    members: dict[str, pds4.Member] = field(default_factory=dict)
    hosts: dict[str, str] = field(default_factory=dict)  # the spacecraft, by label of either kind
    passes: list[str] = field(default_factory=list)  # those that are delivered now
    held_back: set[str] = field(default_factory=set)  # left out only temporarily
    outliers: set[str] = field(default_factory=set)  # those that stand out from their neighbours
    simulated: bool = False
    not_judged: int = 0
    unnamed_producers: set[str] = field(default_factory=set)  # those that are delivered as UNK
    warnings: list[str] = field(default_factory=list)
    # By pass, each with its reason:
    left_out: dict[str, str] = field(default_factory=dict)
    kept: dict[str, str] = field(default_factory=dict)  # from an earlier delivery
    removed: dict[str, str] = field(default_factory=dict)  # likewise

    def describe(self, record: PassRecord, paths: dict[str, str]) -> None:
        """Note what the index needs of a pass's files, given by their paths in the volume."""
        for volume_path, path in paths.items():
            if volume_path.endswith(".xml"):
                with open_binary(path) as file:
                    self.members[volume_path] = pds4.member(file.read())
            elif volume_path.endswith(".LBL"):
                label = pds3.read(text.read(path))
                values = {key: re.sub('[{}()"]', "", label.get(key)) for key in pds3.INDEXED}
                row = {key: value or "UNK" for key, value in values.items()}
                self.rows[volume_path] = row | {pds3.PATH: volume_path}
            else:
                continue
            self.hosts[volume_path] = record.spacecraft
        self.simulated |= record.simulated
        self.not_judged += record.verdict == NOT_JUDGED

    def add_copies(self, record: PassRecord, paths: dict[str, str], options: Options) -> None:
        """Plan the copies of a pass's files and its log, given by their paths in the volume.

        Another run may replace them at any moment. So each is read once, and those very bytes
        must agree with the record and with each other.
        """
        files = {volume_path: _read(path) for volume_path, path in paths.items()}
        log = next(volume_path for volume_path in files if volume_path.endswith(".LOG"))
        producer = record.settings["producer_id"]
        login = None if producer in (options.producer_id, UNKNOWN_PRODUCER) else producer
        inputs = (*options.input_paths, *(each.path for each in record.inputs))
        outlier = record.product if record.product in self.outliers else None
        redaction = Redaction(inputs, login, outlier)
        self.unnamed_producers |= {login} if login else set()

        own = {file.sha256 for file in record.products if not file.is_shared}
        logged = files[log].replace(b"+\n+", b"")
        _require_unchanged(all(sha256.encode() in logged for sha256 in own), paths[log])
        for volume_path in sorted(files, key=log.__eq__):  # the log last: it lists what has changed
            content, path = files[volume_path], paths[volume_path]
            sha256, md5 = hashlib.sha256(content).hexdigest(), table.md5(content)
            if not volume_path.startswith(layout.CALIBRATION):
                _require_unchanged(volume_path == log or sha256 in own, path)
            elif labelled := files.get(str(PurePath(volume_path).with_suffix(".TAB"))):
                # Other passes rewrite a calibration too, so check its table against its labels.
                _require_unchanged(
                    labelled is content or table.md5(labelled).encode() in content, path
                )
            earlier = self.copies.get(volume_path)
            _require_unchanged(earlier is None or earlier.source_md5 == md5, path)
            redacted = redaction.apply(path, content)
            if redacted != content:
                redaction.changed[sha256] = hashlib.sha256(redacted).hexdigest(), len(redacted)
                self.copies[volume_path] = Copy(path, md5, redaction, table.md5(redacted))
            elif earlier is None:
                self.copies[volume_path] = Copy(path, md5, redaction, md5)


def gather(
    status: Status, index: Index, request: DeliveryRequest, also_suspect: Container[str]
) -> Contents:
    """Return the plan for the deliverable products. Each file is checked against its log first."""
    # Analyse the mission as a summary does, so that both find the same outliers.
    mission, _ = read_mission(index, status.options)
    index = mission.index
    outliers = {mission.entries[row].log: cause for row, cause in mission.rejected.items()}
    contents, store = Contents(warnings=[*index.warnings, *index.remarks]), status.store
    for product in index.shown:
        stored = store.stored(product.key) if product.log else None
        if product.log and product.counts:
            _require_unchanged(stored is not None, store.path(product.log))
        if not stored or product.state is State.SKIPPED:
            _leave_out(contents, product)
            continue
        record = store.record(stored)
        objections = list(record.reasons) if record.verdict == "suspect" else []
        if product.key in outliers:
            objections.append(f"it stands out, {outliers[product.key]}")
        if not objections and (faults := migrate.faults_not_withheld(record, status.options)):
            objections.append(f"release {record.release} withheld no row for {', '.join(faults)}")
            contents.held_back.add(product.name)  # a volume keeps an outdated product that it has
        if not (product.counts or _is_only_damaged(product, status)):
            _leave_out(contents, product)
        elif objections and not (request.with_suspect or record.product in also_suspect):
            contents.left_out[product.name] = f"suspect ({', '.join(objections)})"
        elif damage := store.damage(stored, thorough=True):
            _report_damage(contents, product, stored, damage, status, request)
        else:
            if product.key in outliers:
                contents.outliers.add(record.product)
            _add_pass(contents, record, stored, status)

    for volume_path in store.files:
        name = volume_path.rpartition("/")[2].removesuffix(".TAB")
        if layout.is_ranging(volume_path, ".TAB") and name not in index.names:
            contents.left_out[name] = "it has no log"
            contents.held_back.add(name)

    delivered = set(contents.passes)
    contents.warnings += mixed_z_signs(e for e in mission.entries if e.product in delivered)
    contents.warnings += mission.outlier_warnings
    return contents


def _leave_out(contents: Contents, product: Product) -> None:
    contents.left_out[product.name] = f"{product.state} ({product.reason})"
    if product.is_pending:
        contents.held_back.add(product.name)


def _is_only_damaged(product: Product, status: Status) -> bool:
    """Return whether a product would be current if its files had the checksums in its log."""
    ranging_pass = status.recordings.by_name.get(product.name)
    if ranging_pass is None or product.name in status.inventory.blocked:
        return False
    return not status.changes(ranging_pass).reasons


def _report_damage(
    contents: Contents,
    product: Product,
    stored: StoredProduct,
    damage: list[str],
    status: Status,
    request: DeliveryRequest,
) -> None:
    """Refuse the delivery if a damaged product can be made again; otherwise leave it out."""
    cause = f"is not what the log of {product.name} lists ({some_of(damage, 3, '; ')})"
    if product.name not in status.recordings.by_name:
        remedy = "Its raw files are not available, so restore it from a copy"
        contents.left_out[product.name] = f"it {cause}. {remedy}"
        contents.held_back.add(product.name)
        return
    options = shlex.quote(request.options_path)
    remedy = (
        f"Run `ifms-range process {options} --only {product.name} --force` to write it again; or,"
        " if a batch is running, wait until it ends."
    )
    raise InputError(f"a product {cause}", remedy, status.store.path(stored.log))


def _add_pass(
    contents: Contents, record: PassRecord, stored: StoredProduct, status: Status
) -> None:
    """Add a pass's files and its log. A calibration is delivered only with a pass that uses it."""
    paths = {
        layout.in_a_volume(file.name, file.is_shared): status.store.path(file.path)
        for file in record.products
    }
    # The index is read from the labels after their copies are planned, and before they are made.
    # If a label changes in between, its copy is refused.
    label = next(path for volume_path, path in paths.items() if volume_path.endswith(".LBL"))
    instrument_id = pds3.read(text.read(label)).get("INSTRUMENT_ID")
    logs_folder = layout.logs_folder(instrument_id if instrument_id.isalnum() else None)
    log = {f"{logs_folder}/{record.product}.LOG": status.store.path(stored.log)}
    contents.add_copies(record, paths | log, status.options)
    contents.describe(record, paths)
    contents.passes.append(record.product)


def require_a_volume(contents: Contents, directory: str) -> None:
    """Raise unless there is something to deliver, and it belongs to at most one PDS4 collection."""
    if not contents.rows:
        kinds = Counter(reason.partition(" (")[0] for reason in contents.left_out.values())
        some = [f"{name}: {why}" for name, why in sorted(contents.left_out.items())]
        cause = f"holds no pass to deliver ({some_of(some, 3, '; ') or 'it is empty'})"
        remedy = "Correct these problems, and run `ifms-range batch`."
        if kinds[State.DUE] or not kinds:
            remedy = "Run `ifms-range batch` first."
        elif kinds["suspect"]:
            remedy = "Use --include-suspect."
        raise InputError(cause, remedy, directory)
    if len(collections := sorted({each.collection for each in contents.members.values()})) > 1:
        cause = f"the PDS4 labels belong to several collections: {some_of(collections, 3)}"
        remedy = (
            "Give one output.pds4_collection, and run batch, which redoes the passes that have"
            " another. Under passes:, skip any that cannot be processed again."
        )
        raise InputError(cause, remedy, directory)


def shared_identifiers(contents: Contents) -> Iterator[str]:
    """Yield a warning for each data set or PDS4 collection that is used for several spacecraft."""
    hosts = defaultdict(set)
    for volume_path, row in contents.rows.items():
        if row["DATA_SET_ID"] != "UNK":
            hosts[f"DATA_SET_ID {row['DATA_SET_ID']}"].add(contents.hosts[volume_path])
    for volume_path, member in contents.members.items():
        if member.collection != pds4.UNREGISTERED:
            hosts[f"PDS4 collection {member.collection}"].add(contents.hosts[volume_path])
    for identifier, spacecraft in hosts.items():
        if len(spacecraft) > 1:
            yield (
                f"The {identifier} is given to several spacecraft:"
                f" {' and '.join(sorted(spacecraft))}. Give each spacecraft an options file of its"
                " own, with its own identifiers, output folder and volume."
            )


def unnamed_producers(contents: Contents) -> Iterator[str]:
    """Yield a warning for each producer that the volume does not name."""
    for name in sorted(contents.unnamed_producers):
        yield (
            f"The producer {name} may be a login name, so the volume has {UNKNOWN_PRODUCER} for it."
            f" To deliver it, add {remedies.line('producer_id', name)}."
        )


def _read(path: str) -> bytes:
    """Return the content of a file that has been seen to be there."""
    try:
        with open_binary(path) as file:
            return file.read()
    except InputError as error:
        _require_unchanged(not is_gone(error.__cause__ or error), path)
        raise


def _require_unchanged(is_unchanged: bool, path: str) -> None:
    if not is_unchanged:
        cause = "changed while it was being delivered, so nothing is delivered"
        raise InputError(
            cause, "Wait until the run that writes it has ended, and deliver again.", path
        )
