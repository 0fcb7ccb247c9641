"""One module a subcommand, named as the subcommand is.

Each has a docstring (its help), `OPTIONS`, and `main(options) -> int`. `cpmss --help` imports them
all, so they import NumPy and everything heavier inside their functions.
"""
