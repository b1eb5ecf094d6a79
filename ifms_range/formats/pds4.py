"""PDS4 labels (information model 1.26) for the same tables that the PDS3 labels describe."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any
from xml.etree import ElementTree

from ifms_range.formats import table
from ifms_range.formats.table import Column
from ifms_range.formats.text import plain

_NAMESPACE = "http://pds.nasa.gov/pds4/pds/v1"
_SCHEMA = "https://pds.nasa.gov/pds4/pds/v1/PDS4_PDS_1Q00"
_PROLOGUE = (
    '<?xml version="1.0" encoding="UTF-8"?>\n'
    f'<?xml-model href="{_SCHEMA}.sch" schematypens="http://purl.oclc.org/dsdl/schematron"?>\n'
)
_DATA_TYPES = {"count": "ASCII_Integer", "time": "ASCII_Date_Time_YMD", "real": "ASCII_Real"}
_TARGET_TYPES = ("Planet", "Comet", "Asteroid", "Satellite", "Sun", "Dwarf Planet")


@dataclass(frozen=True)
class Observation:
    lid: str
    title: str
    comment: str
    start: str
    stop: str
    mission: str
    mission_lid: str
    host: str
    station: str
    target: str
    target_type: str | None


def render(
    about: Observation,
    file_name: str,
    content: bytes,
    created: datetime,
    columns: Sequence[Column],
    description: str,
) -> bytes:
    count = len(content) // table.record_bytes(columns)
    target_type = (about.target_type or "").title()
    label = {
        "Identification_Area": {
            "logical_identifier": about.lid,
            "version_id": "1.0",
            "title": about.title,
            "information_model_version": "1.26.0.0",
            "product_class": "Product_Observational",
        },
        "Observation_Area": {
            "comment": about.comment,
            "Time_Coordinates": {
                "start_date_time": f"{about.start}Z",
                "stop_date_time": f"{about.stop}Z",
            },
            "Primary_Result_Summary": {"purpose": "Science", "processing_level": "Calibrated"},
            "Investigation_Area": {
                "name": about.mission,
                "type": "Mission",
                "Internal_Reference": {
                    "lid_reference": about.mission_lid,
                    "reference_type": "data_to_investigation",
                },
            },
            "Observing_System": {
                "Observing_System_Component": [
                    {"name": about.host, "type": "Host"},
                    {"name": about.station, "type": "Telescope"},
                    {"name": "IFMS", "type": "Instrument"},
                ]
            },
            "Target_Identification": {
                "name": about.target,
                "type": target_type if target_type in _TARGET_TYPES else "Planetary System",
            },
        },
        "File_Area_Observational": {
            "File": {
                "file_name": file_name,
                "creation_date_time": f"{created:%Y-%m-%dT%H:%M:%S}Z",
                "file_size": _Bytes(len(content)),
                "records": count,
                "md5_checksum": table.md5(content),
            },
            "Table_Character": {
                "name": "RANGING_TABLE",
                "offset": _Bytes(0),
                "records": count,
                "description": description,
                "record_delimiter": "Carriage-Return Line-Feed",
                "Record_Character": {
                    "fields": len(columns),
                    "groups": 0,
                    "record_length": _Bytes(table.record_bytes(columns)),
                    "Field_Character": [
                        _field(number, offset, column)
                        for number, (offset, column) in enumerate(table.placed(columns), 1)
                    ],
                },
            },
        },
    }
    attributes = {
        "xmlns": _NAMESPACE,
        "xmlns:xsi": "http://www.w3.org/2001/XMLSchema-instance",
        "xsi:schemaLocation": f"{_NAMESPACE} {_SCHEMA}.xsd",
    }
    root = ElementTree.Element("Product_Observational", attributes)
    _fill(root, label)
    ElementTree.indent(root)
    return f"{_PROLOGUE}{ElementTree.tostring(root, encoding='unicode')}\n".encode()


class _Bytes(int):
    """A number that PDS4 wants with its unit."""


def _field(number: int, offset: int, column: Column) -> dict[str, Any]:
    forms = {"count": "%{}d", "time": "%-{}s", "real": "%{}.{}f"}
    return {
        "name": column.name,
        "field_number": number,
        "field_location": _Bytes(offset + 1),
        "data_type": _DATA_TYPES[column.kind],
        "field_length": _Bytes(column.width),
        "field_format": forms[column.kind].format(column.width, column.decimals),
        "unit": column.unit or None,
        "description": column.description,
        "Special_Constants": {"invalid_constant": table.INVALID} if column.may_be_invalid else None,
    }


def _fill(parent: ElementTree.Element, children: dict[str, Any]) -> None:
    for tag, content in children.items():
        for item in content if isinstance(content, list) else [content]:
            if isinstance(item, dict):
                _fill(ElementTree.SubElement(parent, tag), item)
            elif item is not None:
                unit = {"unit": "byte"} if isinstance(item, _Bytes) else {}
                ElementTree.SubElement(parent, tag, unit).text = plain(item)
