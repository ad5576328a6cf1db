"""Models and their measures in the language of PRISM and Storm."""
