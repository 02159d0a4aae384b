"""The steps that `mpicov.pipeline` takes.

| on | modules |
|---|---|
| every rank | `request`, `display`, `compiling`, `counting`, `setup`, `mocks` |
| the root alone, as they handle files | `reading`, `run_state`, `output`, `calibration` for a run |
| | `counts_cache`, `partial_counts`, `vector`, `counting_cost` for measuring |
"""
