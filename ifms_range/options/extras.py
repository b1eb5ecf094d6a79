"""The extras that a pass can have. `stages/output/files.py` has the writer of each."""

from typing import NamedTuple


class Extra(NamedTuple):
    ending: str  # of its file
    title: str


EXTRAS = {
    "corrections": Extra(".ECSV", "corrections table"),
    "normal_points": Extra("_NP.ECSV", "normal points"),
    "tdm": Extra(".TDM", "Tracking Data Message"),
    "tdm_xml": Extra("_TDM.XML", "Tracking Data Message"),
    "normal_points_tdm": Extra("_NP.TDM", "Tracking Data Message"),
    "normal_points_tdm_xml": Extra("_NP_TDM.XML", "Tracking Data Message"),
    "pds4": Extra(".xml", "PDS4 label"),  # each table writes its own
    "report": Extra(".HTML", "report"),
}
# Of the files that a pass has one of.
ENDINGS = [extra.ending for key, extra in EXTRAS.items() if key != "pds4"]


def title_of(path: str) -> str | None:
    """What a file is, by the longest ending that fits it."""
    fitting = (each for each in EXTRAS.values() if path.upper().endswith(each.ending.upper()))
    best = max(fitting, key=lambda each: len(each.ending), default=None)
    return best.title if best else None
