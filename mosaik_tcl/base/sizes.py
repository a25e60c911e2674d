"""Sizes beyond which input is refused before anything is allocated."""

MAX_FILE_BYTES = 1 << 30
MAX_SCENARIO_BYTES = 16 << 20
MAX_UNITS = 200_000_000  # per population or shard, on the device model
MAX_STEPS = 50_000_000
MAX_EPISODES = 100_000
MAX_METERED = 250_000  # homes, and units in them, whose meters a run reads at each step
MAX_LOGGED_METERS = 50_000_000  # meters × steps that a Simulation keeps, at 5 bytes each
MAX_ACCOUNTS = 10_000_000  # in a larger shard, no unit keeps its own account of comfort
