"""The models that ship with relc."""
