"""SIL verification of a safety function."""
