"""A case of many days, cleared one day after another. Each day is cut out as an ordinary case."""
