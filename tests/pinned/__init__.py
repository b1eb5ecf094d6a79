"""What today's models and fits give on simulated passes.

This does not show that it is right; the other tests do. It shows that nothing moves unnoticed,
which their statistical tolerances would allow. If a change is meant to move something, run
`make pin`, read the diff of this folder, and say in CHANGELOG.md what an upgrade changes.
"""

import os

IS_RENEWED = bool(os.environ.get("IFMS_RANGE_PIN"))
