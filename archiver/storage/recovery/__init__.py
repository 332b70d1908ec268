"""The layer of recovery data: `writing` adds it, `passing` gets past it, `mending` uses it."""
