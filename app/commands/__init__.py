"""One module for each subcommand of `relc`."""
