"""What the schemes share: the survey, draws, tiles, the kernels F and K, and parts."""
