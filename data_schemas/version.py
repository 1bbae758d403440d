"""feederflow's version, which every results store records.

Results are resumed or reused only by the version that made them, so raise it with any change to a
result. It stands in the source because an installed package's metadata goes stale when its clone
is updated.
"""

VERSION = "0.2.0"
