"""The vote among navigation files that give different GPS Klobuchar coefficients for one day.

A receiver writes the last set that it decoded, which may be months old. Only the files of other
receivers can show that.
"""

import os
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ifms_range import timescale
from ifms_range.arrays import Floats
from ifms_range.checksums import sha256
from ifms_range.errors import InputError
from ifms_range.formats import navigation, rinex, text
from ifms_range.paths import Signature, signature
from ifms_range.physics import klobuchar
from ifms_range.physics.geometry import Site
from ifms_range.records.files import BroadcastVote, DailyFile

# The model removes about half of the delay (IS-GPS-200), so a fifth is well within its own error.
_AGREEMENT = 0.2
_SAME_SET = 1e-3  # RINEX 2 has four digits
_TIMES = 25
# In place of a station whose position only a kernel gives.
_ROUND_THE_EQUATOR = [(0.0, float(longitude_deg)) for longitude_deg in range(0, 360, 45)]


class _Ballot(NamedTuple):
    file: DailyFile
    checksum: str
    tecu: Floats  # above the station, during the pass


def vote(
    files: Sequence[DailyFile], day: int, site: Site | None, span_s: Sequence[float]
) -> BroadcastVote:
    """Rank one day's navigation files by the number of receivers that agree with each.

    Equals keep their order, and a file that gives no coefficients keeps its rank.
    """
    start_s, end_s = np.clip(span_s, *timescale.midnight_s([day, day + 1]))
    time_s = np.linspace(start_s, end_s, _TIMES)
    cast = (_ballot(file, day, site, time_s) for file in files) if len(files) > 1 else ()
    ballots = [each for each in cast if each]
    if not ballots:
        return BroadcastVote(tuple(files))
    tecu, voters = np.array([each.tecu for each in ballots]), _voters(ballots)
    apart = np.array([(np.abs(tecu - own) / np.maximum(tecu, own)).max(axis=1) for own in tecu])
    votes, exact_votes = (
        [len(set(voters[row < limit])) for row in apart] for limit in (_AGREEMENT, _SAME_SET)
    )
    checksums = [each.checksum for each in ballots]
    order = sorted(
        range(len(ballots)),
        key=lambda i: (-votes[i], -exact_votes[i], checksums.index(checksums[i])),
    )
    best, voting = order[0], {each.file.path for each in ballots}
    ranked = (ballots[i].file for i in order)
    dissenting = [i for i in order if apart[best, i] >= _AGREEMENT]
    tied = [i for i in dissenting if votes[i] == votes[best]]
    return BroadcastVote(
        ranked=tuple(next(ranked) if file.path in voting else file for file in files),
        outvoted=tuple(ballots[i].file for i in dissenting if i not in tied),
        tied=tuple(ballots[i].file for i in (best, *tied)) if tied else (),
        apart_tecu=float(np.abs(tecu[tied] - tecu[best]).max(initial=0)),
    )


def _voters(ballots: Sequence[_Ballot]) -> NDArray[np.str_]:
    """Return each file's receiver: the site in its RINEX name, or in that of an identical copy."""
    sites = {
        each.file.path: os.path.basename(each.file.path)[:4].lower()
        for each in ballots
        if rinex.named(each.file.path)[0] is not None
    }
    of_copies = {
        each.checksum: sites[each.file.path] for each in ballots if each.file.path in sites
    }
    return np.array(
        [sites.get(b.file.path) or of_copies.get(b.checksum, b.checksum) for b in ballots]
    )


def _ballot(file: DailyFile, day: int, site: Site | None, time_s: Floats) -> _Ballot | None:
    try:
        coefficients, checksum = _read(file.path, day, signature(file.path))
    except InputError:  # the stage reports it, if it needs the file
        return None
    if not len(coefficients.sets):
        return None
    places = [(site.latitude_deg, site.longitude_deg)] if site else _ROUND_THE_EQUATOR
    zenith = (np.zeros(_TIMES), np.full(_TIMES, 90.0), time_s + timescale.GPS_MINUS_TIME_S)
    delays_s = [klobuchar.l1_delay_s(coefficients.at(time_s), *each, *zenith) for each in places]
    return _Ballot(file, checksum, np.concatenate(delays_s) / klobuchar.L1_S_PER_TECU)


@lru_cache(maxsize=1024)  # a day's passes follow one another
def _read(path: str, day: int, _version: Signature) -> tuple[navigation.Coefficients, str]:
    return navigation.read(text.read(path), day), sha256(path)
