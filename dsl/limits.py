"""How large a model's text may be. Each limit lies far above real use."""

MAX_FILE_BYTES = 16_000_000
MAX_STATEMENT_CHARACTERS = 200_000
MAX_FAMILY_MEMBERS = 100_000  # the statements and terms that the loops of a model make
MAX_POSITION = 1000  # columns or rows of a diagram
MAX_NESTING = 100
MAX_NAME_CHARACTERS = 200
MAX_NUMBER_CHARACTERS = 400
MAX_EXPONENT = 300  # numbers as typed lie between 1e-300 and 1e300
MAX_UNITS = 5000  # of one file
MAX_PART_NESTING = 20  # files within files
MAX_INCLUDED_FILES = 1000  # each use counts
