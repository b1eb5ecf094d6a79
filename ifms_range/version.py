"""The name and version that every product carries."""

SOFTWARE = "ifms-range"
VERSION = "0.4.0"
# A release that corrects results raises this, which makes the products of earlier ones due.
RESULTS_REVISION = 1
SIGNATURE = f"Written by {SOFTWARE} {VERSION}."
