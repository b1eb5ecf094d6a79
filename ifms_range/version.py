"""The name and version that every product carries."""

SOFTWARE = "ifms-range"
VERSION = "0.4.0.dev1"
SIGNATURE = f"Written by {SOFTWARE} {VERSION}."
