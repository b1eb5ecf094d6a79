"""`python -m ifms_range`."""

from ifms_range.cli import main

main(prog_name="ifms-range")
