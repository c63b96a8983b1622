"""Emulated P900s: a network of modems, each with its memory, flash and radio."""
