"""`python -m ifms_range`."""

from ifms_range.cli.commands import main

main(prog_name="ifms-range")
