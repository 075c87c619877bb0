"""The command line: a file for each command, which parses, makes one library call and prints."""
