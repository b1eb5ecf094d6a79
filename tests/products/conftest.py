from tests.batch.conftest import _archive, tree  # noqa: F401
