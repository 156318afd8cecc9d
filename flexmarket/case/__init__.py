"""A case folder as a whole: its public part, its checks and its day-ahead schedule."""
