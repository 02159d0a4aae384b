"""The only importer of mpi4py: ranks, their shared memory, their work and their signals.

| name | what it is |
|---|---|
| `team.Team` | the ranks of a job. Rank 0 is the root |
| `team.OnRoot` | a value that only the root has |
| `workers.Workers` | how the counters and the set-up have arrays shared, and tasks done |
| `cores.side_by_side` | the root's own work, on the cores of the ranks that wait for it |
| `claims.claim` | work that one process of a node does for all |
| `dealing.Dealer` | short tasks, whose results the root combines in order |
| `loop.run_batches` | the loop behind a long sum with checkpoints, and behind sampling |
| `timeline`, `replay` | the record of a run on one rank, and its time on many |
| `tally.Tally` | the root's sums in that loop, and which batches they hold |
"""
