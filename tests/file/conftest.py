from tests.models.conftest import load  # noqa: F401
