"""Two databases that differ only in what Ann may not see must tell her the same.

| Module | Job |
|---|---|
| `world` | the tables, policy and data of the twins |
| `routes` | the statements that Ann sends |
| `settings`, `disturbances` | what she sets and creates, and what other sessions do meanwhile |
| `case` | draws a case from those |
| `wire`, `trial` | run a case on both twins, and shrink it if it fails |
| `oracles`, `channels` | what must hold, and what docs/security.md leaves open |
| `script` | prints a case for psql |
"""
