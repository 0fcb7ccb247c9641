"""The calls that join a recording, a modem and a report.

Users import them from `cpmss.packet` and `cpmss.recordings`, which load them on first use.
"""
