"""Series in a run's time: shapes, weather, and windows cut from files."""
