"""One run: its mosaik World, collecting its steps, stopping cleanly."""
