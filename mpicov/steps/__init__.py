"""The steps that `mpicov.pipeline` takes.

| on | modules |
|---|---|
| every rank | `request`, `display`, `compiling`, `counting`, `setup`, `mocks` |
| the root, for a run | `reading`, `run_state`, `output`, `shot_noise`, `calibration` |
| the root, for measuring | `counts_cache`, `partial_counts`, `vector`, `counting_cost` |
"""
