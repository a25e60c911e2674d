"""For processes that are ours alone: look for garbage less often."""

import atexit
import gc


def collect_rarely() -> None:
    """The libraries make a million objects that all stay, and searching them takes a second."""
    gc.set_threshold(200_000, 20, 20)
    atexit.register(gc.freeze)
