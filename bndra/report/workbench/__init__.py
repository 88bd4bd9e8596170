"""A browser workbench on one model. It needs the extra `serve`."""
