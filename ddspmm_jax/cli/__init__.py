"""The ddspmm command: a module per subcommand, and the only code that knows absl flags."""
