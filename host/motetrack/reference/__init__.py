"""The float reference, written from the equations. It imports nothing from the firmware.

Leading axes broadcast throughout, so one call can serve a batch of Monte Carlo runs.
"""
