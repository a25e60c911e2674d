"""The Fokker-Planck model and its scheme."""
