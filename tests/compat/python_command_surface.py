"""Prints the flags of `python -m alknet`, and the values of those that have a choice."""

import argparse

from alknet.__main__ import _parser

for action in _parser()._actions:
    for flag in action.option_strings if action.help != argparse.SUPPRESS else ():
        for choice in "", *(action.choices or ()):
            print(f"python -m alknet {flag} {choice}".strip())
