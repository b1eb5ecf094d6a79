"""The type that the PDS3 data dictionary gives a keyword, for values that users add to a label.

A keyword's last word mostly tells whether it holds text. A test checks the lists in full.
"""

import re

from ifms_range.formats.pds3 import Scalar, Symbol, Value

_TEXT_ENDINGS = """
    AFFILIATION ALIAS APPROACH APR APRCH APRH CLASS COLUMN CONDITION CRITICALITY DELIMITER DESC
    DESCRIPTION DIRECTION FILTER FLAG FLG FORMAT HOUR ID IDENTIFICATION KEY KEYVALUE LINK LIST
    MEDIUM METHOD NAME NM NOTE PATTERN PLATFORM POINT PURPOSE RANKING ROLE SCLK SEQUENCE SET SPEC
    STATE STATUS STRUCTURE SUMMARY TEMPLATE TEXT TITLE TYPE UNCERTAINTY UNIT
"""
_EXCEPTIONS = """
    ALTERNATE_TELEPHONE_NUMBER APPLICATION_PACKET_ID APPLICATION_PROCESS_ID
    APPLICATION_PROCESS_SUBTYPE_ID ARTICULATION_DEVICE_MODE BILLING_ADDRESS_LINE CAMERA_LOCATION_ID
    COLUMN_VALUE COMMENT_ID COMPRESSOR_ID ERROR_MASK FAX_NUMBER FILTER_NUMBER FTS_NUMBER HELP_ID
    HOUSEKEEPING_CLOCK_COUNT IMAGE_NUMBER INSTRUMENT_SERIAL_NUMBER KEYWORD_DEFAULT_VALUE LAMP_STATE
    LOCAL_MEAN_SOLAR_TIME LOCAL_TRUE_SOLAR_TIME MAILING_ADDRESS_LINE MAP_NUMBER MD5_CHECKSUM
    MOSAIC_PRODUCTION_PARAMETER NAIF_INSTRUMENT_ID NATIVE_START_TIME NATIVE_STOP_TIME
    PIXEL_DOWNSAMPLE_OPTION PREFERENCE_ID PRESSURE REFERENCE_POINT REQUIRED_STORAGE_BYTES
    RETICLE_POINT_NUMBER SCLK_START_VALUE SCLK_STOP_VALUE SFDU_LABEL_AND_LENGTH
    SPACECRAFT_CLOCK_START_COUNT SPACECRAFT_CLOCK_STOP_COUNT SPACECRAFT_POINTING_MODE
    START_ERROR_STATE START_PAGE_NUMBER START_PRIMARY_KEY START_SEQUENCE_NUMBER STOP_ERROR_STATE
    STOP_PRIMARY_KEY STOP_SEQUENCE_NUMBER SUN_VIEW_DIRECTION SUPPORT_RESOLUTION SYSTEM_BULLETIN_ID
    SYSTEM_EXPERTISE_LEVEL TARGET_PARAMETER_VALUE TELEPHONE_NUMBER TELESCOPE_SERIAL_NUMBER
    TEMPLATE_USE_INDICATOR TLM_INST_DATA_HEADER_ID VECTOR_COMPONENT_ID_1 VECTOR_COMPONENT_ID_2
    VECTOR_COMPONENT_ID_3 WIND_SENSOR_POWER_TYPE
"""
_NUMBER = re.compile(r"[-+]?(\d+(\.\d*)?|\.\d+)(E[-+]?\d+)?( ?<[\w/*.^()-]{1,20}>)?", re.I | re.A)
_TIME = re.compile(
    r"\d{4}-((0\d|1[0-2])-[0-3]\d|[0-3]\d\d)([T ][0-2]\d:[0-5]\d(:\d\d(\.\d{1,9})?)?Z?)?", re.A
)
_LONGEST = 40  # a bare value cannot be wrapped


def holds_text(keyword: str) -> bool:
    return (keyword.rpartition("_")[2] in _TEXT_ENDINGS.split()) != (keyword in _EXCEPTIONS.split())


def typed(keyword: str, value: Value) -> Value:
    """Numbers and times go bare, unless the keyword holds text. A list of those is a sequence."""
    if isinstance(value, str | int | float):
        return _scalar(keyword, value)
    items = [_scalar(keyword, item) for item in value]
    return tuple(items) if any(isinstance(item, Symbol) for item in items) else items


def _scalar(keyword: str, value: Scalar) -> Scalar:
    words = str(value)
    if holds_text(keyword) or len(words) > _LONGEST:
        return words
    if _TIME.fullmatch(words):
        return Symbol(words.replace(" ", "T"))
    return Symbol(words) if _NUMBER.fullmatch(words) else words
