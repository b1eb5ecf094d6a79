"""Orbits of many arcs, written by SPICE as segments of type 18 or as mini-segments of type 19."""

import ctypes
import struct
from itertools import pairwise

import numpy as np
import spiceypy
from spiceypy.utils.libspicehelper import libspice

from ifms_range import timescale
from ifms_range.formats import spice_kernel
from ifms_range.simulate import demo

_LAGRANGE, _DEGREE, _STATES = 1, 7, 8  # the subtype, and the fewest states in an arc


def arcs(boundaries_s, state=lambda _, et_s: demo.state(et_s), step_s=20):
    """Return the epochs and states of each arc. `state` takes the arc's number and an epoch."""
    found = []
    for i, span_s in enumerate(pairwise(np.add(boundaries_s, timescale.TT_MINUS_TIME_S))):
        epochs_s = np.linspace(*span_s, max(int(np.ptp(span_s) / step_s), _STATES))
        found.append((epochs_s, np.array([state(i, et_s) for et_s in epochs_s], dtype=float)))
    return found


def write(path, form, arcs, body=-41, centre=499, span_s=(-np.inf, np.inf), last_wins=True):
    """Write the arcs as type 18 or 19. The file claims to cover only `span_s` of them."""
    path.unlink(missing_ok=True)
    handle = spiceypy.spkopn(str(path), "SIMULATED", 0)
    first_s, last_s = np.add(span_s, timescale.TT_MINUS_TIME_S)
    if form == 18:
        for epochs_s, states in arcs:
            start_s, end_s = max(first_s, epochs_s[0]), min(last_s, epochs_s[-1])
            if start_s < end_s:
                head = handle, _LAGRANGE, body, centre, "J2000", start_s, end_s
                spiceypy.spkw18(*head, "SIMULATED", _DEGREE, states, epochs_s)
    else:
        bounds_s = [epochs_s[0] for epochs_s, _ in arcs] + [arcs[-1][0][-1]]
        span = max(first_s, bounds_s[0]), min(last_s, bounds_s[-1])
        _spkw19(handle, body, centre, span, arcs, bounds_s, last_wins)
    spiceypy.spkcls(handle)
    return path


def _spkw19(handle, body, centre, span, arcs, bounds_s, last_wins):
    """Call SPICE's own writer, which SpiceyPy does not wrap."""

    def ints(*values):
        return (ctypes.c_int * len(values))(*values)

    def doubles(values):
        return np.ctypeslib.as_ctypes(np.array(values, dtype=np.float64).ravel())

    count, (epochs_s, states) = len(arcs), zip(*arcs, strict=True)
    libspice.spkw19_(
        ints(handle), ints(body), ints(centre), b"J2000", doubles(span[0]), doubles(span[1]),
        b"SIMULATED", ints(count), ints(*map(len, epochs_s)), ints(*[_LAGRANGE] * count),
        ints(*[_DEGREE] * count), doubles(np.vstack(states)), doubles(np.hstack(epochs_s)),
        doubles(bounds_s), ints(last_wins), len("J2000"), len("SIMULATED"),
    )  # fmt: skip
    assert not spiceypy.failed(), spiceypy.getmsg("LONG", 999)


def make_big_endian(path):
    """Turn a little-endian SPK of one segment into what a big-endian machine writes."""
    (summary,) = spice_kernel.summaries(str(path))
    _, first, last = summary["rest"].tolist()
    content = bytearray(path.read_bytes())
    directory = (struct.unpack_from("<i", content, 76)[0] - 1) * 1024
    for at, form in (
        (8, "2i"),
        (76, "3i"),
        (directory, "5d6i"),
        (8 * first - 8, f"{last - first + 1}d"),
    ):
        struct.pack_into(f">{form}", content, at, *struct.unpack_from(f"<{form}", content, at))
    content[88:96] = b"BIG-IEEE"
    path.write_bytes(content)
