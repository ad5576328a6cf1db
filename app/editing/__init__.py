"""Support for editors: the language server and the Pygments lexer."""
