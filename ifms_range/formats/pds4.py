"""Write PDS4 labels (information model 1.26) for the tables and for their collection."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any
from xml.etree import ElementTree

from ifms_range.excerpts import plain
from ifms_range.formats import table
from ifms_range.formats.table import Column, Rendered

UNREGISTERED = "urn:esa:psa:unregistered:ifms_ranging"  # until the user names a collection

_NAMESPACE = "http://pds.nasa.gov/pds4/pds/v1"
_SCHEMA = "https://pds.nasa.gov/pds4/pds/v1/PDS4_PDS_1Q00"
_PROLOGUE = (
    '<?xml version="1.0" encoding="UTF-8"?>\n'
    f'<?xml-model href="{_SCHEMA}.sch" schematypens="http://purl.oclc.org/dsdl/schematron"?>\n'
)
_DATA_TYPES = {"count": "ASCII_Integer", "time": "ASCII_Date_Time_YMD", "real": "ASCII_Real"}
_TARGET_TYPES = ("Planet", "Comet", "Asteroid", "Satellite", "Sun", "Dwarf Planet")

_CONTEXT = ("Investigation_Area", "Observing_System", "Target_Identification")


@dataclass(frozen=True)
class Observation:
    """What a label says about the pass. A `lid` is a PDS4 logical identifier."""

    lid: str
    title: str
    comment: str
    start: str
    stop: str
    mission: str
    mission_lid: str
    host: str
    host_lid: str | None
    instrument: str | None
    instrument_lid: str | None
    station: str
    station_lid: str | None
    station_site: str | None  # its usual name, where it is registered under another
    target: str
    target_type: str | None
    target_lid: str | None


def render(
    about: Observation,
    file_name: str,
    rendered: Rendered,
    created: datetime,
    columns: Sequence[Column],
    description: str,
) -> bytes:
    """Return the PDS4 label of one table."""
    count = len(rendered.content) // table.record_bytes(columns)
    target_type = (about.target_type or "").title()
    label = {
        "Identification_Area": _identification(about.lid, about.title, "Product_Observational"),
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
                **_reference(about.mission_lid, "data_to_investigation"),
            },
            "Observing_System": {
                "Observing_System_Component": [
                    {
                        "name": about.host,
                        "type": "Host",
                        **_reference(about.host_lid, "is_instrument_host"),
                    },
                    about.instrument
                    and {
                        "name": about.instrument,
                        "type": "Instrument",
                        **_reference(about.instrument_lid, "is_instrument"),
                    },
                    {
                        "name": about.station,
                        "type": "Telescope",
                        "description": about.station_site,
                        **_reference(about.station_lid, "is_telescope"),
                    },
                    {"name": "IFMS", "type": "Instrument"},
                ]
            },
            "Target_Identification": {
                "name": about.target,
                "type": target_type if target_type in _TARGET_TYPES else "Planetary System",
                **_reference(about.target_lid, "data_to_target"),
            },
        },
        "File_Area_Observational": {
            "File": _file_element(file_name, rendered, f"{created:%Y-%m-%dT%H:%M:%S}Z"),
            "Table_Character": {
                "name": "RANGING_TABLE",
                "offset": Bytes(0),
                "records": count,
                "description": description,
                "record_delimiter": "Carriage-Return Line-Feed",
                "Record_Character": {
                    "fields": len(columns),
                    "groups": 0,
                    "record_length": Bytes(table.record_bytes(columns)),
                    "Field_Character": [
                        _field(number, offset, column)
                        for number, (offset, column) in enumerate(table.placed(columns), 1)
                    ],
                },
            },
        },
    }
    return _document("Product_Observational", label)


def _identification(lid: str, title: str, product_class: str) -> dict[str, Any]:
    return {
        "logical_identifier": lid,
        "version_id": "1.0",
        "title": title,
        "information_model_version": "1.26.0.0",
        "product_class": product_class,
    }


def _file_element(name: str, rendered: Rendered, created: str) -> dict[str, Any]:
    return {
        "file_name": name,
        "creation_date_time": created,
        "file_size": Bytes(len(rendered.content)),
        "records": rendered.content.count(b"\n"),
        "md5_checksum": rendered.md5,
    }


def _reference(lid: str | None, kind: str) -> dict[str, Any]:
    return {"Internal_Reference": {"lid_reference": lid, "reference_type": kind}} if lid else {}


def _document(product_class: str, label: dict[str, Any]) -> bytes:
    """Return nested mappings as an XML document."""
    attributes = {
        "xmlns": _NAMESPACE,
        "xmlns:xsi": "http://www.w3.org/2001/XMLSchema-instance",
        "xsi:schemaLocation": f"{_NAMESPACE} {_SCHEMA}.xsd",
    }
    root = ElementTree.Element(product_class, attributes)
    _fill(root, label)
    ElementTree.indent(root)
    return f"{_PROLOGUE}{ElementTree.tostring(root, encoding='unicode')}\n".encode()


class Bytes(int):
    """A number that PDS4 wants with its unit."""


def _field(number: int, offset: int, column: Column) -> dict[str, Any]:
    forms = {"count": "%{}d", "time": "%-{}s", "real": "%{}.{}f"}
    decimals = len(table.INVALID.partition(".")[2]) if column.may_be_invalid else column.decimals
    return {
        "name": column.name,
        "field_number": number,
        "field_location": Bytes(offset + 1),
        "data_type": _DATA_TYPES[column.kind],
        "field_length": Bytes(column.width),
        "field_format": forms[column.kind].format(column.width, decimals),  # the most it has
        "unit": column.unit or None,
        "description": column.description,
        "Special_Constants": {"invalid_constant": table.INVALID} if column.may_be_invalid else None,
    }


def _fill(parent: ElementTree.Element, children: dict[str, Any]) -> None:
    """Add child elements. A list repeats its tag, and None is left out."""
    for tag, content in children.items():
        for item in content if isinstance(content, list) else [content]:
            if isinstance(item, dict):
                _fill(ElementTree.SubElement(parent, tag), item)
            elif item is not None:
                unit = {"unit": "byte"} if isinstance(item, Bytes) else {}
                ElementTree.SubElement(parent, tag, unit).text = plain(item)


@dataclass(frozen=True)
class Member:
    """What a collection's label needs from the label of one product."""

    lid: str
    version: str
    created: str
    start: str
    stop: str
    context: dict[str, Any]

    @property
    def collection(self) -> str:
        return self.lid.rpartition(":")[0]


def member(label: bytes) -> Member:
    """Read a collection's member from a label that this package wrote."""
    root = ElementTree.fromstring(label)
    tags = (
        "logical_identifier",
        "version_id",
        "creation_date_time",
        "start_date_time",
        "stop_date_time",
    )
    lid, version, created, start, stop = (root.findtext(f".//{{*}}{tag}", "") for tag in tags)
    context = {
        tag: [_content(each) for each in root.iterfind(f".//{{*}}{tag}")] for tag in _CONTEXT
    }
    return Member(lid, version, created, start, stop, context)


def _content(element: ElementTree.Element) -> Any:
    """Return an element as nested mappings, with its references adapted to a collection."""
    if not len(element):
        text = element.text or ""
        is_reference = element.tag.endswith("reference_type")
        return text.replace("data_to_", "collection_to_") if is_reference else text
    children: dict[str, list[Any]] = {}
    for child in element:
        children.setdefault(child.tag.rpartition("}")[2], []).append(_content(child))
    return children


def render_collection(members: Sequence[Member], comment: str) -> dict[str, bytes]:
    """Return the collection's inventory and label, by file name."""
    lid, created = members[0].collection, max(each.created for each in members)
    stem = f"collection_{lid.rpartition(':')[2]}"
    inventory = "".join(f"P,{each.lid}::{each.version}\r\n" for each in members).encode()
    fields = (("Member Status", "ASCII_String", 1), ("LIDVID_LID", "ASCII_LIDVID_LID", 255))
    label = {
        "Identification_Area": _identification(lid, "Calibrated IFMS ranging", "Product_Collection")
        | {"Citation_Information": {"publication_year": created[:4], "description": comment}},
        "Context_Area": {
            "Time_Coordinates": {
                "start_date_time": min(each.start for each in members),
                "stop_date_time": max(each.stop for each in members),
            },
            "Primary_Result_Summary": {"purpose": "Science", "processing_level": "Calibrated"},
            **{
                tag: _distinct(x for each in members for x in each.context[tag]) for tag in _CONTEXT
            },
        },
        "Collection": {"collection_type": "Data"},
        "File_Area_Inventory": {
            "File": _file_element(f"{stem}.csv", Rendered(inventory), created),
            "Inventory": {
                "offset": Bytes(0),
                "parsing_standard_id": "PDS DSV 1",
                "records": len(members),
                "record_delimiter": "Carriage-Return Line-Feed",
                "field_delimiter": "Comma",
                "Record_Delimited": {
                    "fields": len(fields),
                    "groups": 0,
                    "Field_Delimited": [
                        {
                            "name": name,
                            "field_number": number,
                            "data_type": kind,
                            "maximum_field_length": Bytes(most),
                        }
                        for number, (name, kind, most) in enumerate(fields, 1)
                    ],
                },
                "reference_type": "inventory_has_member_product",
            },
        },
    }
    return {f"{stem}.csv": inventory, f"{stem}.xml": _document("Product_Collection", label)}


def _distinct(items: Iterable[Any]) -> list[Any]:
    return list({repr(item): item for item in items}.values())
