"""The Python runtime's entry point. The host is a package so that its names hide no function's."""

from hotfn_host.host import run

run()
