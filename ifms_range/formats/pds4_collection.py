"""A PDS4 collection: its inventory, and a label that gathers the context of its members'."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any
from xml.etree import ElementTree

from ifms_range.formats import pds4
from ifms_range.formats.table import Rendered

_CONTEXT = ("Investigation_Area", "Observing_System", "Target_Identification")


@dataclass(frozen=True)
class Member:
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
    """From one of our own labels."""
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
    if not len(element):
        words = element.text or ""
        is_reference = element.tag.endswith("reference_type")
        return words.replace("data_to_", "collection_to_") if is_reference else words
    children: dict[str, list[Any]] = {}
    for child in element:
        children.setdefault(child.tag.rpartition("}")[2], []).append(_content(child))
    return children


def render(members: Sequence[Member], comment: str) -> dict[str, bytes]:
    """The inventory and the label, by their names."""
    lid, created = members[0].collection, max(each.created for each in members)
    stem = f"collection_{lid.rpartition(':')[2]}"
    inventory = "".join(f"P,{each.lid}::{each.version}\r\n" for each in members).encode()
    fields = (("Member Status", "ASCII_String", 1), ("LIDVID_LID", "ASCII_LIDVID_LID", 255))
    label = {
        "Identification_Area": pds4.identification(
            lid, "Calibrated IFMS ranging", "Product_Collection"
        )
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
            "File": pds4.file(f"{stem}.csv", Rendered(inventory), created),
            "Inventory": {
                "offset": pds4.Bytes(0),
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
                            "maximum_field_length": pds4.Bytes(most),
                        }
                        for number, (name, kind, most) in enumerate(fields, 1)
                    ],
                },
                "reference_type": "inventory_has_member_product",
            },
        },
    }
    return {f"{stem}.csv": inventory, f"{stem}.xml": pds4.document("Product_Collection", label)}


def _distinct(items: Iterable[Any]) -> list[Any]:
    return list({repr(item): item for item in items}.values())
