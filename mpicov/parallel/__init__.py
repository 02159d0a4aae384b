"""The only importer of mpi4py: broadcasts, dealing batches, reductions and signals."""
