"""The only importer of mpi4py: ranks, their shared memory, their work and their signals.

| name | what it is |
|---|---|
| `team.Team` | the ranks of a job. Rank 0 is the root |
| `spread.Spread` | how the sampler's set-up has short tasks run by a team, and combined in order |
| `workers.Workers` | how the counters have arrays shared, and long sums done with checkpoints |
| `loop.run_batches` | the loop behind such a sum, and behind sampling |
| `tally.Tally` | the root's sums in that loop, and which batches they hold |
"""
