"""A seeded generator of small models, and the checks that every one of them must pass.

A feature joins by one entry in a table. A kernel, a domain or a way to combine effects goes in `EFFECTS`
(effects.py), with the engines that take it. A family or an option of one goes in `FAMILIES` (responses.py),
with a way to draw its response. A kind of inference or a formula goes in cases.py. A new result gets a
function in `CHECKS` (checks.py), and a new thing that must not matter gets one in `CHANGES` (changes.py).
Each check yields gaps with their tolerances, which come from tolerances.py with their reasons. The quick run
in tests/test_generator.py then covers the entry, and fails while a family, an engine, a graph kernel or a
kind of inference has none. ``python -m validation.generator`` is the long run, and ``--first N --count 1``
repeats its model N and prints every gap.
"""
