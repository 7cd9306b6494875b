"""The regret-mpc command, one module per subcommand."""
