"""One module per command. `jaxid.cli.app` finds each by the name of its file."""
