"""Many runs: the episode runner, and the studies that are built on it."""
