"""Process what is new or changed, unattended."""
