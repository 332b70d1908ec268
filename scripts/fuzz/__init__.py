"""Fuzzing, and the kernels' tests under the sanitizers. docs/safety.md says how to run them."""
