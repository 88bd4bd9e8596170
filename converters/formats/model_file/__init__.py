"""Our own model files, in YAML."""
