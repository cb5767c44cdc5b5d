"""One module per command. A new one is listed in `jaxid.cli.app`."""
