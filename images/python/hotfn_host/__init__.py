"""Serves a Python handler over http-stream, with the standard library alone."""
