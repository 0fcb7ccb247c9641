"""The `cpmss` command. Its interface is the command line; nothing here is for import."""

__all__: list[str] = []
