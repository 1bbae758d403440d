"""The exit statuses of all commands, besides 0."""

EXIT_OTHER, EXIT_BAD_INPUT, EXIT_SOME_FAILED = 1, 2, 3
