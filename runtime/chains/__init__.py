"""Where is a Markov chain in the long run or after a time, and which states reach which?"""
