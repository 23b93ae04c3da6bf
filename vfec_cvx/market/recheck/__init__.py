"""Every answer is held against the problem as it was written, in plain numbers.

Nothing here rescales a problem or keeps a result, and each tolerance is relative to the terms of
the answer itself.
"""
