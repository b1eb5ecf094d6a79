"""Downloading files into a folder, each whole or not at all. No other module uses the network."""

import json
import os
import re
import tempfile
from collections import Counter
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass
from http import HTTPStatus
from pathlib import Path
from typing import Literal

import requests
from requests.adapters import HTTPAdapter
from urllib3.exceptions import IncompleteRead, ReadTimeoutError
from urllib3.util import Retry

from ifms_range import storage
from ifms_range.errors import DownloadError, IfmsRangeError, InputError, OutputError
from ifms_range.files import sha256
from ifms_range.version import SOFTWARE, VERSION

TIMEOUT_S = 30.0  # for a connection, and for each read
BACKOFF_S = 0.5
LONGEST_RETRY_AFTER_S = 30.0
_BUSY = (429, 500, 502, 503, 504)
_ABSENT = (404, 410)
_MOST_ERRORS = 3  # in a row, after which a source is left alone for the rest of the run
_CHUNK_BYTES = 2**16
_LOCK = "fetch"
_VERSIONS = ".versions.json"  # hidden, like all in the folder that is no input
_CONDITIONS = {"ETag": "If-None-Match", "Last-Modified": "If-Modified-Since"}
_AGAIN = "Run `ifms-range fetch` again later."

DownloadState = Literal["fetched", "due", "alternative", "not published", "failed"]
# Takes a file's name, its size if that is known, and its chunks; gives the same chunks.
ProgressBar = Callable[[str, int | None, Iterable[bytes]], Iterable[bytes]]


@dataclass(frozen=True)
class RemoteFile:
    source: str  # its key in downloads.sources
    url: str
    path: str  # where it belongs on this machine
    most_bytes: int
    check: Callable[[str], object]  # reads a copy, and raises InputError if it is not valid
    is_rewritten: bool = False  # the server always has it, and changes it under the same name


@dataclass(frozen=True)
class Download:
    """One line of the report."""

    state: DownloadState
    url: str
    path: str | None = None
    reason: str = ""


class _BoundedRetry(Retry):
    def parse_retry_after(self, retry_after: str) -> float:
        return min(super().parse_retry_after(retry_after), LONGEST_RETRY_AFTER_S)


@contextmanager
def downloading(directory: str, dry_run: bool, progress: ProgressBar) -> Iterator["Downloader"]:
    """Yield a downloader for a folder, once no other run is writing there."""
    with ExitStack() as stack:
        if dry_run:
            staging = stack.enter_context(tempfile.TemporaryDirectory())
        else:
            storage.sweep(directory)
            stack.enter_context(storage.lock(directory, _LOCK))
            staging = storage.stage(directory, _LOCK)
        yield Downloader(directory, staging, stack.enter_context(_session()), progress)


def _session() -> AbstractContextManager[requests.Session]:
    retry = _BoundedRetry(
        total=3, read=1, status_forcelist=_BUSY, backoff_factor=BACKOFF_S, raise_on_status=False
    )
    session = requests.Session()
    session.headers.update({"User-Agent": f"{SOFTWARE}/{VERSION}", "Accept-Encoding": "identity"})
    for scheme in ("http://", "https://"):
        session.mount(scheme, HTTPAdapter(max_retries=retry))
    return session


class Downloader:
    """Asks for each address at most once, and keeps what came of it in `report`."""

    def __init__(
        self, directory: str, staging: str, session: requests.Session, progress: ProgressBar
    ) -> None:
        self._directory, self._staging = directory, staging
        self._session, self._progress = session, progress
        self.report: dict[str, Download] = {}  # by address
        self._copies: dict[str, str | None] = {}
        self._errors: Counter[str] = Counter()

    def get(self, file: RemoteFile, keep: bool = True) -> str | None:
        """Return the path of a valid and current copy, or None if there is none to be had.

        Without `keep`, the folder stays as it is, and a new copy lasts only for this run.
        """
        if file.url not in self._copies:
            self._copies[file.url] = None
            try:
                self._copies[file.url] = self._get(file, keep)
            except IfmsRangeError as error:
                self.note(Download("failed", file.url, file.path, str(error)))
        return self._copies[file.url]

    def note(self, download: Download) -> None:
        self.report[download.url] = download

    def _get(self, file: RemoteFile, keep: bool) -> str | None:
        is_there = os.path.lexists(file.path)
        if is_there and not file.is_rewritten:
            try:
                file.check(file.path)
            except InputError as error:
                remedy = "Remove it, and run `ifms-range fetch` again."
                raise InputError(error.cause, remedy, file.path, error.line) from error
            return file.path
        if self._errors[file.source] >= _MOST_ERRORS:
            return None
        conditions = self._conditions(file) if is_there else {}
        staged = os.path.join(self._staging, os.path.basename(file.path))
        try:
            with self._request(file, conditions) as response:
                if response.status_code == HTTPStatus.NOT_MODIFIED and conditions:
                    return file.path
                if response.status_code in _ABSENT and not file.is_rewritten:
                    self.note(Download("not published", file.url, None, _answer(response)))
                    return None
                self._receive(file, response, staged)
            if not keep:
                return staged
            self._publish(file, staged, response)
            return file.path
        finally:
            if keep:
                Path(staged).unlink(missing_ok=True)

    def _request(self, file: RemoteFile, conditions: dict[str, str]) -> requests.Response:
        try:
            response = self._session.get(
                file.url, headers=conditions, stream=True, timeout=TIMEOUT_S
            )
        except (requests.RequestException, ValueError) as error:  # a redirect may name no URL
            is_unreachable = isinstance(error, requests.ConnectionError)
            raise self._of_the_server(file, _cause(error), is_unreachable) from error
        if response.status_code in _BUSY:
            response.close()
            is_final = response.status_code == HTTPStatus.TOO_MANY_REQUESTS
            raise self._of_the_server(file, _answer(response), is_final)
        self._errors[file.source] = 0
        return response

    def _of_the_server(self, file: RemoteFile, cause: str, is_final: bool) -> DownloadError:
        """Count an error against a source, and return it."""
        self._errors[file.source] += _MOST_ERRORS if is_final else 1
        if self._errors[file.source] >= _MOST_ERRORS:
            cause += ", so this run asks that server for nothing more"
        return DownloadError(cause, f"{_AGAIN} If it fails again, {_check_source(file)}")

    def _receive(self, file: RemoteFile, response: requests.Response, staged: str) -> None:
        if response.status_code != HTTPStatus.OK:
            raise DownloadError(_answer(response), _check_source(file).capitalize())
        with storage.writing(file.path), closing(self._chunks(file, response)) as chunks:
            storage.write_synced(Path(staged), chunks)
        try:
            file.check(staged)
        except InputError as error:
            with open(staged, "rb") as content:
                is_a_page = re.match(rb"\W*<(!doctype|html|head|body)", content.read(200), re.I)
            cause = f"the file was not kept: {error.cause}"
            if is_a_page:
                cause = "the server sent an HTML page, such as a login page, in place of the file"
            raise DownloadError(
                cause, f"{_AGAIN} If it fails again, {_check_source(file)}"
            ) from error

    def _chunks(
        self, file: RemoteFile, response: requests.Response
    ) -> Generator[bytes, None, None]:
        stated = response.headers.get("Content-Length", "")
        size, received = int(stated) if re.fullmatch(r"[0-9]{1,20}", stated) else None, 0
        too_large = DownloadError(
            f"the file is larger than the limit of {file.most_bytes / 2**20:g} MiB",
            "If that is right, download it by hand and add it to the inputs.",
        )
        if size and size > file.most_bytes:
            raise too_large
        try:
            chunks = response.iter_content(_CHUNK_BYTES)
            for chunk in self._progress(os.path.basename(file.path), size, chunks):
                if (received := received + len(chunk)) > file.most_bytes:
                    raise too_large
                yield chunk
        except requests.RequestException as error:
            has_stalled = isinstance(error, requests.ConnectionError)
            raise self._of_the_server(file, _cause(error), has_stalled) from error

    def _publish(self, file: RemoteFile, staged: str, response: requests.Response) -> None:
        old = self._checksum(file.path)
        if os.path.lexists(file.path):
            self._conditions(file)  # the user may have put a file there meanwhile
        with storage.writing(file.path):
            if file.is_rewritten:
                self._remember(file, old, sha256(staged), response)
            if old != sha256(staged):
                storage.make_folders(self._directory, os.path.dirname(file.path))
                os.replace(staged, file.path)
                if not _is_hidden(file):
                    self.note(Download("fetched", file.url, file.path))

    def _remember(
        self, file: RemoteFile, old: str | None, new: str, response: requests.Response
    ) -> None:
        """Record a version before it arrives. The one that it replaces is ours until then."""
        versions, name = self._versions(), os.path.basename(file.path)
        conditions = {ask: response.headers.get(given) for given, ask in _CONDITIONS.items()}
        versions[name] = {old: {}} if old else {}
        versions[name][new] = {"url": without_password(file.url)} | {
            ask: value for ask, value in conditions.items() if value
        }
        staged = Path(self._staging, _VERSIONS)
        storage.write_synced(staged, json.dumps(versions, indent=1).encode())
        staged.replace(Path(self._directory, _VERSIONS))

    def _versions(self) -> dict[str, dict[str, dict[str, str]]]:
        """Return the HTTP validators of the files that we may replace, by name and checksum."""
        with suppress(OSError, ValueError, TypeError):
            return dict(json.loads(Path(self._directory, _VERSIONS).read_bytes()))
        return {}

    def _conditions(self, file: RemoteFile) -> dict[str, str]:
        """Return the headers that ask only for a newer version. Refuse a file of the user's."""
        versions = self._versions().get(os.path.basename(file.path), {})
        known = versions.get(self._checksum(file.path) or "")
        if known is None and not _is_hidden(file):
            cause = "exists, and `fetch` did not write it, or it has been altered since"
            raise OutputError(cause, "Move it away, and run `ifms-range fetch` again.", file.path)
        is_from_there = known and known.pop("url", None) == without_password(file.url)
        return known if known and is_from_there else {}

    @staticmethod
    def _checksum(path: str) -> str | None:
        return sha256(path) if os.path.isfile(path) else None


def without_password(url: str) -> str:
    return re.sub(r"(?<=://)[^/]*@", "", url)


def _is_hidden(file: RemoteFile) -> bool:
    """Return whether a file is kept only for our own use, and is no input."""
    return os.path.basename(file.path).startswith(".")


def _check_source(file: RemoteFile) -> str:
    return f"check the address in a browser, or give a mirror as downloads.sources.{file.source}."


def _answer(response: requests.Response) -> str:
    where = f" at {without_password(response.url)}" if response.history else ""
    return f"the server answered {response.status_code} {response.reason or ''}".strip() + where


def _cause(error: BaseException) -> str:
    """Describe a failed transfer by the error that lies beneath the library's wrappers."""
    chain = [error]
    while (inner := chain[-1].__cause__ or chain[-1].__context__) and inner not in chain:
        chain.append(inner)
    if any(isinstance(each, TimeoutError | ReadTimeoutError) for each in chain):
        return f"the server sent nothing for {TIMEOUT_S:g} s"
    if any(isinstance(each, IncompleteRead) for each in chain):
        return "the transfer was cut short"
    detail = str(getattr(chain[-1], "strerror", None) or chain[-1]).rstrip(".")
    if isinstance(error, requests.exceptions.ProxyError):
        return f"the proxy cannot be used ({detail})"
    if isinstance(error, requests.ConnectionError):
        return f"the server cannot be reached ({detail})"
    return f"the transfer failed ({detail})"
