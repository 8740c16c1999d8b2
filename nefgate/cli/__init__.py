"""The `nefgate` command, one module for each group of subcommands."""
