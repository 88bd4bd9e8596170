"""The DBN of a safety instrumented function."""
