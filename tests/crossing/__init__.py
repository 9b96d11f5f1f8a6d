"""The crossing test: small problems with many features at once, and an oracle for their claims.

`cases` draws a problem, `truth` simulates and scores it with no code of stlopt's, and `claims`
holds what stlopt says against that. A new feature gets a name in `cases.FEATURES`, its meaning in
`truth`, and a check for any new claim. `benchmarks/crossing.py` runs many more draws.
"""
