"""The command line. Its arguments are declared in the top-level module `_jaxrel_command`."""
