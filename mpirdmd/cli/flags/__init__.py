"""The arguments of the commands. Every module here has a function `declare(commands)`, which the parser calls.

All of them are imported for --help, so they import only `arguments`, `input_flags` and the settings.
"""
