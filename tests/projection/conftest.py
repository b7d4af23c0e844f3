from ..sketches.conftest import one_thread  # noqa: F401
