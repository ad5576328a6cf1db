"""The live page of `relc view`."""
