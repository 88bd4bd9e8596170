"""What every layer uses: units, limits, files, progress and workers."""
