"""Time series, file readers and reference shapes."""
