"""NASA's PDS3 data dictionary and PDS4 rules, applied to labels."""

import datetime
import re
from functools import cache

import pdsparser
from lxml import etree

from tests.schematron import failures

TEXT, TIMES = ("CHARACTER", "IDENTIFIER", "ALPHANUMERIC"), ("TIME", "DATE")
_TYPES = dict.fromkeys(TEXT, str) | dict.fromkeys(TIMES, datetime.date)
_TYPES |= {"INTEGER": int, "REAL": int | float, "DOUBLE": int | float}


@cache
def dictionary(reference):
    """Each keyword's type, and its whole entry."""
    content = (reference / "schemas/pdsdd.full").read_text(errors="replace")
    entries = re.findall(r"= ELEMENT_DEFINITION\s+NAME = (\S+)(.*?)END_OBJECT", content, re.S)
    return {
        key: (re.search(r'GENERAL_DATA_TYPE = "?(\w+)', entry)[1], entry) for key, entry in entries
    }


def pds3_faults(reference, path):
    """The keywords that the dictionary lacks, or whose value has a wrong type, length or word."""
    keys = set(re.findall(r"^ *(\w+) += ", path.read_text(), re.M)) - {"OBJECT", "END_OBJECT"}
    wrong, blocks = keys - dictionary(reference).keys(), [pdsparser.Pds3Label(path).dict]
    for block in blocks:
        blocks += [inner for inner in block.values() if isinstance(inner, dict)]
        for key in (key for key in keys & block.keys() - wrong if not isinstance(block[key], dict)):
            (kind, entry), given = dictionary(reference)[key], block[key]
            longest = re.search(r"MAXIMUM_LENGTH = (\d+)", entry)
            for value in given if isinstance(given, list | set) else [given]:
                is_long = longest and len(str(value)) > int(longest[1])
                is_odd = "STANDARD_VALUE_TYPE = STATIC" in entry and f'"{value}"' not in entry
                if is_long or is_odd or not isinstance(value, _TYPES.get(kind, object)):
                    wrong.add(key)
    return wrong


def pds4_faults(reference, labels):
    """Of the Schematron, for each label. The schema raises."""
    schema = etree.XMLSchema(file=str(reference / "schemas/PDS4_PDS_1Q00.xsd"))
    for label in labels:
        schema.assertValid(etree.fromstring(label.encode()))
    return failures(reference / "schemas/PDS4_PDS_1Q00.sch", labels)
