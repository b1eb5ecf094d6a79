"""The name and version that every product carries."""

SOFTWARE = "ifms-range"
VERSION = "0.3.0"
SIGNATURE = f"Written by {SOFTWARE} {VERSION}."
