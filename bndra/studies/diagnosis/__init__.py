"""What most likely caused a top event, and which events matter most."""
