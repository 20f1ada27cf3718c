"""Modules for instruments' files, each with `FORMATS` that are recognized by their content.

A new module is found by itself. No file may be recognized by two formats.
"""
