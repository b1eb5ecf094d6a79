"""The name and version that every product carries."""

SOFTWARE = "ifms-range"
VERSION = "0.2.0"
