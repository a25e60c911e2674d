"""Physics: presets, the population, its compiled kernels and the Fokker-Planck model."""
