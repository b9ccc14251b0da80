"""A fault at each step of each operation on disks. docs/reliability.md says what is checked."""
