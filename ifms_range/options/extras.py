"""The extras that a pass can have, in one table. A new one is a function and a row.

The functions are given by name and loaded when they are wanted: matplotlib alone takes longer to
load than a pass takes to process.
"""

from typing import NamedTuple


class Extra(NamedTuple):
    ending: str  # of its file
    title: str
    writer: str | None  # in `stages.output`; it takes a `Result` and the time of creation


EXTRAS = {
    "corrections": Extra(".ECSV", "corrections table", "corrections:render"),
    "normal_points": Extra("_NP.ECSV", "normal points", "normal_points:render"),
    "tdm": Extra(".TDM", "Tracking Data Message", "tdm:samples_as_text"),
    "tdm_xml": Extra("_TDM.XML", "Tracking Data Message", "tdm:samples_as_xml"),
    "normal_points_tdm": Extra("_NP.TDM", "Tracking Data Message", "tdm:points_as_text"),
    "normal_points_tdm_xml": Extra("_NP_TDM.XML", "Tracking Data Message", "tdm:points_as_xml"),
    "pds4": Extra(".xml", "PDS4 label", None),  # each table writes its own
    "report": Extra(".HTML", "report", "report:render"),
}
# Of the files that a pass has one of.
ENDINGS = [extra.ending for extra in EXTRAS.values() if extra.writer]


def title_of(path: str) -> str | None:
    """What a file is, by the longest ending that fits it."""
    fitting = (each for each in EXTRAS.values() if path.upper().endswith(each.ending.upper()))
    best = max(fitting, key=lambda each: len(each.ending), default=None)
    return best.title if best else None
