"""What a pass leaves in the output folder, its record, and the state of each product."""
